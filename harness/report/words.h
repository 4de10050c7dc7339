// Numbers as people read them. The results are values, for use in one printf.
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct words {
    char text[32];
};

struct words words_exact(uint64_t count);    // 1,234,567
struct words words_rounded(double amount);   // 1.23M
struct words words_duration(double seconds); // 0.4s, 59s, 7h59m

// Reads a positive time such as 90, 1.5s, 10m, 8h, 2d or 1h30m.
bool words_read_duration(const char *text, double *seconds);

static inline const char *words_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
