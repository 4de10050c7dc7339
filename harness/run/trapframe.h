// Checks the promise of `kept_trapframe`. In other kernels, a trapframe may hold anything.
#pragma once

#include "run/runner.h"

// Saves a register in the first and the last word, as a trampoline might.
void trapframe_save(struct runner *runner, struct task *task, uint64_t value);

// False with evidence unless it holds just that.
bool trapframe_check(struct runner *runner, const struct task *task);
