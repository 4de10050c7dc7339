// The three calls of the supervisor binary interface that the kernel makes. OpenSBI answers them,
// or firmware/ does. Each is function 0 of its extension.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum sbi_extension {
    SBI_SET_TIMER = 0x54494d45,
    SBI_SEND_IPI = 0x735049,
    SBI_HART_START = 0x48534d,
};

enum {
    SBI_NOT_SUPPORTED = -2,
    SBI_INVALID_PARAMETER = -3,
};

static inline bool sbi_call(enum sbi_extension extension, uintptr_t first, uintptr_t second)
{
    register uintptr_t a0 __asm__("a0") = first, a1 __asm__("a1") = second, a2 __asm__("a2") = 0;
    register uintptr_t a6 __asm__("a6") = 0, a7 __asm__("a7") = extension;
    __asm__ volatile("ecall" : "+r"(a0), "+r"(a1) : "r"(a2), "r"(a6), "r"(a7) : "memory");
    return a0 == 0;
}

// Also withdraws a pending timer interrupt.
static inline void sbi_set_timer(uint64_t time)
{
    sbi_call(SBI_SET_TIMER, (uintptr_t)time, (uintptr_t)(time >> 32));
}

static inline void sbi_send_ipi(uintptr_t hart_id)
{
    sbi_call(SBI_SEND_IPI, 1, hart_id);
}

static inline bool sbi_hart_start(uintptr_t hart_id, void (*entry)(void))
{
    return sbi_call(SBI_HART_START, hart_id, (uintptr_t)entry);
}
