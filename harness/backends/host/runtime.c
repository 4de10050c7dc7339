// The three functions that any compiled C may call, routed through the machine.
#include "backends/host/host.h"

void *memset(void *to, int byte, size_t length);
void *memcpy(void *to, const void *from, size_t length);
void *memmove(void *to, const void *from, size_t length);

void *memset(void *to, int byte, size_t length)
{
    host_fill(to, byte, length);
    return to;
}

void *memmove(void *to, const void *from, size_t length)
{
    host_copy(to, from, length);
    return to;
}

void *memcpy(void *to, const void *from, size_t length) __attribute__((alias("memmove")));

// What a sanitizer pass may turn the compiler's own copies into.
void *__asan_memset(void *to, int byte, size_t length) __attribute__((alias("memset")));
void *__asan_memcpy(void *to, const void *from, size_t length) __attribute__((alias("memmove")));
void *__asan_memmove(void *to, const void *from, size_t length) __attribute__((alias("memmove")));
