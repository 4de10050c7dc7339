// Included ahead of every file of a user's kernel. It declares no type, so that it cannot clash
// with the kernel's own.
#pragma once

#include "updates.h"

#ifdef __cplusplus
extern "C" {
#endif

// What rewrite.c makes of inline assembly: the template and the values of %0 to %3 go to an
// interpreter, which returns the new value of %0. Each statement has a word to keep it decoded in.
unsigned long vmfuzz_assembly(unsigned long *decoded, const char *text, unsigned long first,
                              unsigned long second, unsigned long third, unsigned long fourth);
__attribute__((noreturn)) void vmfuzz_unknown_assembly(const char *text);

#define VMFUZZ_ASSEMBLY(text, first, second, third, fourth)                                        \
    __extension__({                                                                                \
        static unsigned long vmfuzz_decoded;                                                       \
        vmfuzz_assembly(&vmfuzz_decoded, text, (unsigned long)(first), (unsigned long)(second),    \
                        (unsigned long)(third), (unsigned long)(fourth));                          \
    })
#define VMFUZZ_ASSIGN(output, value) ((output) = (__typeof__(output))(value))

// A naked function may hold nothing but assembly, and now holds calls.
#define naked noinline
#define __naked__ noinline

// Harts take turns on one thread, so only the compiler could reorder their accesses.
#define __sync_synchronize() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define __atomic_thread_fence __atomic_signal_fence

#ifdef __cplusplus
}
#endif

// These may be part of a lock, so they announce themselves too.
// clang-format off
#define __sync_lock_release(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_lock_release, __VA_ARGS__)
#define __atomic_load(...) VMFUZZ_ATOMIC(VMFUZZ_LOAD, __atomic_load, __VA_ARGS__)
#define __atomic_load_n(...) VMFUZZ_ATOMIC(VMFUZZ_LOAD, __atomic_load_n, __VA_ARGS__)
#define __atomic_store(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_store, __VA_ARGS__)
#define __atomic_store_n(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_store_n, __VA_ARGS__)
#define __atomic_clear(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_clear, __VA_ARGS__)
#define __c11_atomic_load(...) VMFUZZ_ATOMIC(VMFUZZ_LOAD, __c11_atomic_load, __VA_ARGS__)
#define __c11_atomic_store(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_store, __VA_ARGS__)
// clang-format on
