// The supervisor binary interface, as far as firmware/ has it: version 0.2, with these extensions.
// OpenSBI has them too.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum sbi_extension {
    SBI_BASE = 0x10,
    SBI_TIMER = 0x54494d45,
    SBI_IPI = 0x735049,
    SBI_HARTS = 0x48534d,
    SBI_FENCES = 0x52464e43,
    SBI_RESET = 0x53525354,
};

// The calls from before version 0.2. Each is an extension of its own, and returns only a0.
enum sbi_old_call {
    SBI_OLD_SET_TIMER,
    SBI_OLD_PUT,
    SBI_OLD_GET,
    SBI_OLD_CLEAR_IPI,
    SBI_OLD_SEND_IPI,
    SBI_OLD_FENCE_CODE,
    SBI_OLD_FENCE,
    SBI_OLD_FENCE_ASID,
    SBI_OLD_SHUTDOWN,
};

// The functions of each extension. The timer, IPIs and the reset have only function 0.
enum {
    SBI_FENCE_CODE,
    SBI_FENCE_ADDRESSES,
    SBI_FENCE_ASID,
};

enum {
    SBI_BASE_VERSION,
    SBI_BASE_IMPLEMENTATION,
    SBI_BASE_IMPLEMENTATION_VERSION,
    SBI_BASE_PROBE,
    SBI_BASE_VENDOR,
    SBI_BASE_ARCHITECTURE,
    SBI_BASE_PROCESSOR,
};

enum {
    SBI_HART_START,
    SBI_HART_STOP,
    SBI_HART_STATUS,
};

enum sbi_hart_status {
    SBI_STARTED,
    SBI_STOPPED,
    SBI_START_PENDING,
};

enum {
    SBI_NOT_SUPPORTED = -2,
    SBI_INVALID_PARAMETER = -3,
    SBI_INVALID_ADDRESS = -5,
    SBI_ALREADY_AVAILABLE = -6,
};

#define SBI_ALL_HARTS UINTPTR_MAX // in place of the id that a mask starts from

struct sbi_result {
    intptr_t error;
    uintptr_t value;
};

static inline struct sbi_result sbi_call(uintptr_t extension, uintptr_t function, uintptr_t first,
                                         uintptr_t second, uintptr_t third)
{
    register uintptr_t a0 __asm__("a0") = first, a1 __asm__("a1") = second;
    register uintptr_t a2 __asm__("a2") = third;
    register uintptr_t a6 __asm__("a6") = function, a7 __asm__("a7") = extension;
    __asm__ volatile("ecall" : "+r"(a0), "+r"(a1) : "r"(a2), "r"(a6), "r"(a7) : "memory");
    return (struct sbi_result){(intptr_t)a0, a1};
}

// Also withdraws a pending timer interrupt.
static inline void sbi_set_timer(uint64_t time)
{
    sbi_call(SBI_TIMER, 0, (uintptr_t)time, (uintptr_t)(time >> 32), 0);
}

static inline void sbi_send_ipi(uintptr_t hart_id)
{
    sbi_call(SBI_IPI, 0, 1, hart_id, 0);
}

static inline bool sbi_hart_start(uintptr_t hart_id, void (*entry)(void))
{
    return sbi_call(SBI_HARTS, SBI_HART_START, hart_id, (uintptr_t)entry, 0).error == 0;
}
