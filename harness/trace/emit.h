// Writes words and numbers into a buffer that is known to be large enough, and returns the place
// after them. The fuzzer prints every case, and printf would cost more than running some of them.
#pragma once

#include "interface/operation.h"

enum {
    // It holds all the options, any step without its command, or any part of an image.
    EMIT_ROOM = 248 + 30 * OPERAND_LIMIT,
};

static inline char *emit_string(char *at, const char *string)
{
    while (*string)
        *at++ = *string++;
    return at;
}

static inline char *emit_digits(char *at, uint64_t value, unsigned base)
{
    char *end = at + 1;
    for (uint64_t rest = value; rest >= base; rest /= base)
        end++;
    for (char *digit = end; digit > at; value /= base)
        *--digit = "0123456789abcdef"[value % base];
    return end;
}

static inline char *emit_decimal(char *at, uint64_t value)
{
    return emit_digits(at, value, 10);
}

// Hexadecimal, unless it reads the same in decimal.
static inline char *emit_number(char *at, uint64_t value)
{
    return emit_digits(value < 10 ? at : emit_string(at, "0x"), value, 16);
}

static inline char *emit_signed(char *at, uint64_t value)
{
    return (int64_t)value < 0 ? emit_number(emit_string(at, "-"), -value) : emit_number(at, value);
}

static inline char *emit_permissions(char *at, uint64_t permissions)
{
    if (!permissions)
        return emit_string(at, "none");
    for (unsigned i = 0; i < 4; i++)
        if (permissions & (uint64_t)ENTRY_R << i)
            *at++ = "rwxu"[i];
    return at;
}
