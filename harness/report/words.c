#include "report/words.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct words words_exact(uint64_t count)
{
    char digits[24];
    struct words words = {0};
    char *next = words.text;
    for (int i = 0, length = snprintf(digits, sizeof digits, "%" PRIu64, count); i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *next++ = ',';
        *next++ = digits[i];
    }
    return words;
}

struct words words_rounded(double amount)
{
    static const char *const units[] = {"", "k", "M", "G", "T"};
    size_t unit = 0;
    for (; amount >= 999.5 && unit + 1 < sizeof units / sizeof units[0]; unit++)
        amount /= 1000;
    struct words words;
    snprintf(words.text, sizeof words.text, unit ? "%.3g%s" : "%.0f%s", amount, units[unit]);
    return words;
}

struct words words_duration(double seconds)
{
    struct words words;
    uint64_t whole = (uint64_t)seconds;
    if (whole < 10)
        snprintf(words.text, sizeof words.text, "%.1fs", seconds);
    else if (whole < 60)
        snprintf(words.text, sizeof words.text, "%" PRIu64 "s", whole);
    else if (whole < 3600)
        snprintf(words.text, sizeof words.text, "%" PRIu64 "m%02" PRIu64 "s", whole / 60,
                 whole % 60);
    else
        snprintf(words.text, sizeof words.text, "%" PRIu64 "h%02" PRIu64 "m", whole / 3600,
                 whole / 60 % 60);
    return words;
}

bool words_read_duration(const char *text, double *seconds)
{
    static const char units[] = "smhd";
    static const double lengths[] = {1, 60, 3600, 86400};
    *seconds = 0;
    for (const char *next = text; *next;) {
        char *end;
        double amount = strtod(next, &end);
        if (end == next || end != next + strspn(next, "0123456789."))
            return false;
        // Only a lone number may go without its unit: 1h30 could mean two things.
        const char *unit = *end ? strchr(units, tolower((unsigned char)*end++)) : NULL;
        if (!unit && (next != text || text[strspn(text, "0123456789.")]))
            return false;
        *seconds += amount * (unit ? lengths[unit - units] : 1);
        next = end;
    }
    return *seconds > 0 && *seconds <= 366 * 86400.0;
}
