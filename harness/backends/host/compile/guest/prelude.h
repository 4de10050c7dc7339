// Included ahead of every file of a user's kernel. It declares no type, so that it cannot clash
// with the kernel's own.
#pragma once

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

// The compiler's hooks do not see atomic operations, so each announces itself to host_atomic.
void *vmfuzz_atomic(volatile void *address, unsigned long size, int kind) __asm__("host_atomic");

#ifdef __cplusplus
}
#endif

#define VMFUZZ_LOAD 0
#define VMFUZZ_UPDATE 1
#define VMFUZZ_EXCHANGE 2
#define VMFUZZ_COMPARE 3
#define VMFUZZ_ATOMIC(kind, builtin, address, ...)                                                 \
    builtin((__typeof__(&*(address)))vmfuzz_atomic((volatile void *)(address), sizeof *(address),  \
                                                   kind),                                          \
            ##__VA_ARGS__)

// clang-format off
#define __sync_lock_test_and_set(...) VMFUZZ_ATOMIC(VMFUZZ_EXCHANGE, __sync_lock_test_and_set, __VA_ARGS__)
#define __sync_lock_release(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_lock_release, __VA_ARGS__)
#define __sync_bool_compare_and_swap(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __sync_bool_compare_and_swap, __VA_ARGS__)
#define __sync_val_compare_and_swap(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __sync_val_compare_and_swap, __VA_ARGS__)
#define __sync_fetch_and_add(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_fetch_and_add, __VA_ARGS__)
#define __sync_fetch_and_sub(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_fetch_and_sub, __VA_ARGS__)
#define __sync_fetch_and_or(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_fetch_and_or, __VA_ARGS__)
#define __sync_fetch_and_and(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_fetch_and_and, __VA_ARGS__)
#define __sync_fetch_and_xor(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_fetch_and_xor, __VA_ARGS__)
#define __sync_add_and_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_add_and_fetch, __VA_ARGS__)
#define __sync_sub_and_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_sub_and_fetch, __VA_ARGS__)
#define __sync_or_and_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_or_and_fetch, __VA_ARGS__)
#define __sync_and_and_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_and_and_fetch, __VA_ARGS__)
#define __sync_xor_and_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __sync_xor_and_fetch, __VA_ARGS__)
#define __atomic_load(...) VMFUZZ_ATOMIC(VMFUZZ_LOAD, __atomic_load, __VA_ARGS__)
#define __atomic_load_n(...) VMFUZZ_ATOMIC(VMFUZZ_LOAD, __atomic_load_n, __VA_ARGS__)
#define __atomic_store(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_store, __VA_ARGS__)
#define __atomic_store_n(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_store_n, __VA_ARGS__)
#define __atomic_clear(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_clear, __VA_ARGS__)
#define __atomic_test_and_set(...) VMFUZZ_ATOMIC(VMFUZZ_EXCHANGE, __atomic_test_and_set, __VA_ARGS__)
#define __atomic_exchange(...) VMFUZZ_ATOMIC(VMFUZZ_EXCHANGE, __atomic_exchange, __VA_ARGS__)
#define __atomic_exchange_n(...) VMFUZZ_ATOMIC(VMFUZZ_EXCHANGE, __atomic_exchange_n, __VA_ARGS__)
#define __atomic_compare_exchange(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __atomic_compare_exchange, __VA_ARGS__)
#define __atomic_compare_exchange_n(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __atomic_compare_exchange_n, __VA_ARGS__)
#define __atomic_fetch_add(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_fetch_add, __VA_ARGS__)
#define __atomic_fetch_sub(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_fetch_sub, __VA_ARGS__)
#define __atomic_fetch_or(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_fetch_or, __VA_ARGS__)
#define __atomic_fetch_and(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_fetch_and, __VA_ARGS__)
#define __atomic_fetch_xor(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_fetch_xor, __VA_ARGS__)
#define __atomic_add_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_add_fetch, __VA_ARGS__)
#define __atomic_sub_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_sub_fetch, __VA_ARGS__)
#define __atomic_or_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_or_fetch, __VA_ARGS__)
#define __atomic_and_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_and_fetch, __VA_ARGS__)
#define __atomic_xor_fetch(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __atomic_xor_fetch, __VA_ARGS__)
#define __c11_atomic_load(...) VMFUZZ_ATOMIC(VMFUZZ_LOAD, __c11_atomic_load, __VA_ARGS__)
#define __c11_atomic_store(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_store, __VA_ARGS__)
#define __c11_atomic_exchange(...) VMFUZZ_ATOMIC(VMFUZZ_EXCHANGE, __c11_atomic_exchange, __VA_ARGS__)
#define __c11_atomic_compare_exchange_strong(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __c11_atomic_compare_exchange_strong, __VA_ARGS__)
#define __c11_atomic_compare_exchange_weak(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __c11_atomic_compare_exchange_weak, __VA_ARGS__)
#define __c11_atomic_fetch_add(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_add, __VA_ARGS__)
#define __c11_atomic_fetch_sub(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_sub, __VA_ARGS__)
#define __c11_atomic_fetch_or(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_or, __VA_ARGS__)
#define __c11_atomic_fetch_and(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_and, __VA_ARGS__)
#define __c11_atomic_fetch_xor(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_xor, __VA_ARGS__)
// clang-format on
