// Control registers and trap causes, for both word sizes. Assembly includes it too.
#pragma once

#if __riscv_xlen == 64
#define WORD 8
#define LOAD_WORD ld
#define STORE_WORD sd
#else
#define WORD 4
#define LOAD_WORD lw
#define STORE_WORD sw
#endif

#ifndef __ASSEMBLER__

#include <stdint.h>

#define CSR_READ(name)                                                                             \
    __extension__({                                                                                \
        uintptr_t csr_value;                                                                       \
        __asm__ volatile("csrr %0, " #name : "=r"(csr_value) : : "memory");                        \
        csr_value;                                                                                 \
    })
#define CSR_CHANGE(how, name, value)                                                               \
    __asm__ volatile(how " " name ", %0" : : "r"((uintptr_t)(value)) : "memory")
#define CSR_WRITE(name, value) CSR_CHANGE("csrw", #name, value)
#define CSR_SET(name, bits) CSR_CHANGE("csrs", #name, bits)
#define CSR_CLEAR(name, bits) CSR_CHANGE("csrc", #name, bits)

enum {
    STATUS_SIE = 1 << 1,
    STATUS_SPP = 1 << 8,
    STATUS_MPP_SUPERVISOR = 1 << 11,
    STATUS_MPP = 3 << 11,
    STATUS_SUM = 1 << 18,
    STATUS_MXR = 1 << 19,
};

// Bits of the pending, enable and delegation registers.
enum {
    SUPERVISOR_SOFTWARE = 1 << 1,
    MACHINE_SOFTWARE = 1 << 3,
    SUPERVISOR_TIMER = 1 << 5,
    MACHINE_TIMER = 1 << 7,
};

#define CAUSE_INTERRUPT ((uintptr_t)1 << (__riscv_xlen - 1))

enum {
    CAUSE_BREAKPOINT = 3,
    CAUSE_USER_CALL = 8,
    CAUSE_SUPERVISOR_CALL = 9,
    CAUSE_FETCH_PAGE_FAULT = 12,
    CAUSE_LOAD_PAGE_FAULT = 13,
    CAUSE_STORE_PAGE_FAULT = 15,
};

// One byte of pmpcfg. An entry with PMP_RANGE covers from the entry before it up to its address.
enum {
    PMP_READ = 1 << 0,
    PMP_WRITE = 1 << 1,
    PMP_EXECUTE = 1 << 2,
    PMP_ALL = PMP_READ | PMP_WRITE | PMP_EXECUTE,
    PMP_RANGE = 1 << 3,
    PMP_POWER_OF_TWO = 3 << 3,
};

// Indexes into an array of the 32 integer registers.
enum {
    REGISTER_SP = 2,
    REGISTER_A0 = 10,
    REGISTER_A1 = 11,
};

static inline void wait_for_interrupt(void)
{
    __asm__ volatile("wfi" : : : "memory");
}

static inline uint64_t read_time(void)
{
#if __riscv_xlen == 64
    return CSR_READ(time);
#else
    for (;;) {
        uint32_t high = CSR_READ(timeh), low = CSR_READ(time);
        if (high == CSR_READ(timeh))
            return (uint64_t)high << 32 | low;
    }
#endif
}

#endif
