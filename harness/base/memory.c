#include "base/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
    MESSAGE_LIMIT = 8192
};

void fatal(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char message[MESSAGE_LIMIT];
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    // A path may hold what a terminal or a CI service would obey.
    for (char *next = message; *next; next++)
        *next = (unsigned char)*next < ' ' ? ' ' : *next;
    fprintf(stderr, "vmfuzz: %s\n", message);
    exit(2);
}

static void *required(void *block)
{
    if (!block)
        fatal("the host is out of memory");
    return block;
}

void *memory_zeroed(size_t count, size_t size)
{
    return required(calloc(MAXIMUM(count, 1), size));
}

void *memory_resize(void *block, size_t count, size_t size)
{
    return required(reallocarray(block, MAXIMUM(count, 1), size));
}

char *memory_string(const char *string)
{
    return required(strdup(string));
}
