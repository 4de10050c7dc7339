// Short texts for people, built without a C library. What does not fit is dropped.
#pragma once

#include <stdarg.h>
#include <stddef.h>

// All zeroes is an empty one.
struct note {
    size_t length;
    char text[1024];
};

void vmfuzz_note_add(struct note *note, const char *words);

// They know %s, %c, %d, %i, %u, %x, %X, %p and %%, with their sizes, and pass over widths. From any
// other conversion on, the format is copied as it is.
void vmfuzz_note_vprintf(struct note *note, const char *format, va_list arguments);
void vmfuzz_note_printf(struct note *note, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
