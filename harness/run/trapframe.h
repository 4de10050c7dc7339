// The core promises that a trapframe starts as zeroes, is copied by fork and is kept by exec. In
// other kernels its contents are their own business.
#pragma once

#include "check/world.h"

// Saves a register in the first and the last word, as a trampoline might.
void trapframe_save(struct space *space, uint64_t value);

// False with evidence unless it holds just that.
bool trapframe_check(const struct space *space);
