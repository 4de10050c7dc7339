// A growing byte string. It also carries error messages: a function that takes `struct text *error`
// and returns false has appended one sentence that names the cause, without a final newline.
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

// All zeroes is an empty text. Once `bytes` is set, a NUL follows its last byte.
struct text {
    char *bytes;
    size_t length, capacity;
};

void text_append(struct text *text, const void *bytes, size_t length);
void text_add(struct text *text, const char *string);
void text_printf(struct text *text, const char *format, ...) __attribute__((format(printf, 2, 3)));
void text_vprintf(struct text *text, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

// text_printf that returns false, for `return text_fail(error, ...)`.
bool text_fail(struct text *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

// The contents as a C string, never NULL. Valid until the text changes.
const char *text_string(const struct text *text);
void text_clear(struct text *text);
void text_free(struct text *text);

// A new string that the caller frees.
char *text_format(const char *format, ...) __attribute__((format(printf, 1, 2), returns_nonnull));
