// Harts: their numbering, the interrupts between them, and the locks and remote fences of hw.h.
//
// The kernel never takes an interrupt: they are on only in user mode. So wherever a hart waits, it
// polls for the fences that others ask of it.
#pragma once

#include "hw.h"

// Call it first on each hart, with the id that firmware knows it by.
void hart_register(uintptr_t id);

// Interrupts a hart, or ends its wait_for_interrupt.
void hart_wake(unsigned index);

// Clears that interrupt and performs the fences asked of this hart. Look for whatever else it may
// have meant only afterwards, so that no wake-up is lost.
void hart_answer(void);

// How many fences harts have performed for one another.
unsigned hart_remote_fences(void);
