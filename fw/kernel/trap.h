// The loop that each hart runs: enter a process, and deal with the trap that ends its turn.
#pragma once

#include "process.h"

// Call it once, before any hart enters the loop.
void trap_set_clock(uint32_t ticks_per_second);

_Noreturn void trap_loop(void);

// Called by entry.S, on the boot stack.
_Noreturn void trap_in_kernel(void);

// Carries out the call in the process's registers. Returns whether this hart still owns it.
bool system_call(struct process *process);
