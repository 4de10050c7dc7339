// Included ahead of every file of any kernel. The compiler's hooks do not see an atomic operation
// that reads and writes, so each announces itself to host_atomic.
#pragma once

#ifdef __cplusplus
extern "C"
#endif
    void *
    vmfuzz_atomic(volatile void *address, unsigned long size, int kind) __asm__("host_atomic");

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
#define __c11_atomic_exchange(...) VMFUZZ_ATOMIC(VMFUZZ_EXCHANGE, __c11_atomic_exchange, __VA_ARGS__)
#define __c11_atomic_compare_exchange_strong(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __c11_atomic_compare_exchange_strong, __VA_ARGS__)
#define __c11_atomic_compare_exchange_weak(...) VMFUZZ_ATOMIC(VMFUZZ_COMPARE, __c11_atomic_compare_exchange_weak, __VA_ARGS__)
#define __c11_atomic_fetch_add(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_add, __VA_ARGS__)
#define __c11_atomic_fetch_sub(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_sub, __VA_ARGS__)
#define __c11_atomic_fetch_or(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_or, __VA_ARGS__)
#define __c11_atomic_fetch_and(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_and, __VA_ARGS__)
#define __c11_atomic_fetch_xor(...) VMFUZZ_ATOMIC(VMFUZZ_UPDATE, __c11_atomic_fetch_xor, __VA_ARGS__)
// clang-format on
