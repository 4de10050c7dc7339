// The hart as a kernel's inline assembly sees it, for adapters. Freestanding.
#pragma once

#include <stdint.h>

enum trap_cause {
    TRAP_SYSTEM_CALL = 8,
    TRAP_FETCH_FAULT = 12,
    TRAP_LOAD_FAULT = 13,
    TRAP_STORE_FAULT = 15,
};

// Call it before each entry into the kernel: it comes from user mode, with interrupts off. `hart`
// is what tp will hold. Neither is part of a snapshot, since every lock operation changes sstatus.
void vmfuzz_enter(unsigned hart);

// What sp reads as, until the next entry.
void vmfuzz_set_stack(uint64_t address);

// Sets scause, stval and sepc.
void vmfuzz_set_trap(enum trap_cause cause, uint64_t value, uint64_t pc);

// The adapter defines it: what follows the message about an instruction that is not emulated.
extern const char vmfuzz_assembly_advice[];
