// The formatting of printf, for the kernel and for user programs.
#pragma once

#include "types.h"

#include <stdarg.h>

// What does not fit is dropped.
struct line {
    char bytes[160];
    int length;
};

static inline void line_add(struct line *line, char byte)
{
    if (line->length < (int)sizeof line->bytes)
        line->bytes[line->length++] = byte;
}

static inline void line_add_digits(struct line *line, uint64 number, uint base)
{
    uint64 unit = 1;
    while (number / unit >= base)
        unit *= base;
    for (; unit; unit /= base)
        line_add(line, "0123456789abcdef"[number / unit % base]);
}

// It knows %s, %d, %ld and %lx.
static inline void line_format(struct line *line, const char *format, va_list values)
{
    line->length = 0;
    for (const char *next = format; *next; next++) {
        if (*next != '%' || !next[1]) {
            line_add(line, *next);
        } else if (*++next == 's') {
            for (const char *string = va_arg(values, const char *); *string; string++)
                line_add(line, *string);
        } else {
            int is_long = *next == 'l' && next[1];
            long number = is_long ? va_arg(values, long) : va_arg(values, int);
            next += is_long;
            int negative = *next == 'd' && number < 0;
            if (negative)
                line_add(line, '-');
            line_add_digits(line, negative ? -(uint64)number : (uint64)number,
                            *next == 'x' ? 16 : 10);
        }
    }
}
