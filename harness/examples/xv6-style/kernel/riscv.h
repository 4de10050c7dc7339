#pragma once

#include "types.h"

#define PGSIZE 4096UL
#define PGROUNDDOWN(address) ((address) & -PGSIZE)
#define PGROUNDUP(address) PGROUNDDOWN((address) + PGSIZE - 1)
#define MAXVA (1UL << 38)

enum {
    PTE_V = 0x01,
    PTE_R = 0x02,
    PTE_W = 0x04,
    PTE_X = 0x08,
    PTE_U = 0x10,
    PTE_A = 0x40,
    PTE_D = 0x80,
    PTE_COW = 0x100, // writable, once it is this process's alone
};

#define PTE_FLAGS(entry) ((int)((entry) % 1024))
#define PTE2PA(entry) ((entry) / 1024 * PGSIZE)
#define PA2PTE(frame) ((uint64)(frame) / PGSIZE * 1024)
#define MAKE_SATP(root) (8UL << 60 | (uint64)(root) / PGSIZE)

#define SSTATUS_SIE 2UL
#define SCAUSE_INTERRUPT (1UL << 63)

#define csr_read(name)                                                                             \
    ({                                                                                             \
        uint64 value_;                                                                             \
        asm volatile("csrr %0, " #name : "=r"(value_));                                            \
        value_;                                                                                    \
    })
#define csr_write(name, value) asm volatile("csrw " #name ", %0" : : "r"(value))

// Returns whether they were on.
static inline int interrupts_off(void)
{
    uint64 status;
    asm volatile("csrrc %[old], sstatus, %[mask]"
                 : [old] "=r"(status)
                 : [mask] "r"(SSTATUS_SIE)
                 : "memory");
    return (status & SSTATUS_SIE) != 0;
}

static inline void interrupts_on(void)
{
    asm volatile("csrsi sstatus, 2" ::: "memory");
}

static inline int cpuid(void)
{
    uint64 hart;
    asm volatile("mv %0, tp" : "=r"(hart));
    return (int)hart;
}
