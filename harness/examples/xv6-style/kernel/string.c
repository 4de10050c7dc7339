// Most of the kernel's time goes into filling and copying frames, so that is done by whole lines.
#include "defs.h"

enum {
    LINE_WORDS = 8,
    LINE = LINE_WORDS * sizeof(uint64),
};

void *memset(void *to, int byte, uint length)
{
    char *next = to, *limit = next + length;
    if ((uint64)to % sizeof(uint64) == 0) {
        uint64 word = (unsigned char)byte * 0x0101010101010101UL;
        for (char *lines_end = limit - length % LINE; next < lines_end; next += LINE) {
#pragma GCC unroll 8
            for (int i = 0; i < LINE_WORDS; i++)
                ((uint64 *)next)[i] = word;
        }
    }
    while (next < limit)
        *next++ = (char)byte;
    return to;
}

void *memmove(void *to, const void *from, uint length)
{
    char *next = to, *limit = next + length;
    const char *source = from;
    if (source < next && next < source + length) {
        while (length--)
            next[length] = source[length];
        return to;
    }
    if (((uint64)to | (uint64)from) % sizeof(uint64) == 0) {
        for (char *lines_end = limit - length % LINE; next < lines_end;
             next += LINE, source += LINE) {
#pragma GCC unroll 8
            for (int i = 0; i < LINE_WORDS; i++)
                ((uint64 *)next)[i] = ((const uint64 *)source)[i];
        }
    }
    while (next < limit)
        *next++ = *source++;
    return to;
}

int strlen(const char *string)
{
    const char *next = string;
    while (*next)
        next++;
    return (int)(next - string);
}

int strcmp(const char *first, const char *second)
{
    while (*first && *first == *second)
        first++, second++;
    return (unsigned char)*first - (unsigned char)*second;
}
