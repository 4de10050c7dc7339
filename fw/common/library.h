// The little of a C library that the kernel, the agent and user programs share.
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

size_t string_length(const char *string);
bool string_equal(const char *a, const char *b);

// Splits a line at spaces, in place. Returns how many words it has; at most `limit` are stored.
unsigned string_split(char *line, char **words, unsigned limit);

// vsnprintf for %s, %c, %d, %u and %x, with a width, the flags - and 0, and the sizes l and ll.
// Returns the length stored: output that does not fit is dropped.
size_t string_format(char *buffer, size_t size, const char *format, va_list arguments)
    __attribute__((format(printf, 3, 0)));
