// Tells AddressSanitizer or Valgrind, if the program runs under one, which frames are free.
#pragma once

#include <sanitizer/asan_interface.h>
#include <stdbool.h>
#include <valgrind/memcheck.h>

#define WATCHER_IS_ASAN __has_feature(address_sanitizer)

static inline bool watcher_is_present(void)
{
    return WATCHER_IS_ASAN || RUNNING_ON_VALGRIND;
}

static inline void watcher_allow(void *bytes, size_t size)
{
    ASAN_UNPOISON_MEMORY_REGION(bytes, size);
    VALGRIND_MAKE_MEM_DEFINED(bytes, size);
}

static inline void watcher_forbid(void *bytes, size_t size)
{
    ASAN_POISON_MEMORY_REGION(bytes, size);
    VALGRIND_MAKE_MEM_NOACCESS(bytes, size);
}
