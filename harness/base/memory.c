#include "base/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void fatal(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("vmfuzz: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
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
