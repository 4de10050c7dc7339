// Random cases for the comparison of CPUs: a few instructions, and all the state that they start
// in.
#pragma once

#include "base/random.h"
#include "machine/cpu/cpu.h"
#include "qemu/tests/cpu_layout.h"

// On RV32 only the low half of an integer register or a CSR is used.
struct guest_case {
    uint64_t x[CPU_REGISTERS], f[CPU_REGISTERS];
    uint64_t entry, mstatus; // as the mret that starts the case finds mepc and mstatus
    uint64_t CASE_CSRS;
    uint32_t code[CODE_BYTES / 4];
    uint64_t data[DATA_BYTES / 8];
    uint8_t leaves[LEAF_BYTES];
    uint64_t logged; // bytes of `traps`
    struct {
        uint64_t cause, pc, value, mstatus;
    } traps[TRAP_LIMIT]; // those to M mode
};

_Static_assert(sizeof(struct guest_case) == CASE_BYTES &&
                   offsetof(struct guest_case, code) == CASE_CODE,
               "the runner has its own offsets");

enum case_kind {
    KIND_INTEGER, // with compressed instructions, jumps and atomics
    KIND_FLOAT,
    KIND_MEMORY, // under paging, PMP and MPRV
    KIND_SYSTEM, // CSRs, traps, returns and interrupts
    KIND_COUNT
};

struct case_maker {
    struct random random;
    unsigned xlen;
    bool may_lock; // PMP entries, which then stay as they are for all later cases
};

// Writes what all cases share into the guest's RAM: the upper page tables and the ecalls.
void case_prepare(unsigned xlen, uint8_t *ram);

// The case may never end, and it may meet a departure that only running it shows.
void case_make(struct case_maker *maker, enum case_kind kind, struct guest_case *made);

// Whether QEMU is known to differ on the instruction that the hart is about to run, or on the trap
// that it has just taken.
bool case_instruction_departs(const struct cpu_hart *hart, uint32_t bits);
bool case_trap_departs(const struct cpu_hart *hart, uint32_t bits, const struct cpu_trap *trap);

// For the files that make cases.

#define CASE_PICK(maker, ...)                                                                      \
    ((const uint64_t[]){__VA_ARGS__})[random_below(                                                \
        &(maker)->random, sizeof(const uint64_t[]){__VA_ARGS__} / sizeof(uint64_t))]

static inline unsigned case_below(struct case_maker *maker, unsigned limit)
{
    return random_below(&maker->random, limit);
}

void case_make_memory(struct case_maker *maker, struct guest_case *made);
void case_make_system(struct case_maker *maker, struct guest_case *made);
