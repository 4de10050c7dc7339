// The arguments on a new process's stack. How they are arranged is up to the kernel.
#pragma once

#include "run/program.h"

// False with evidence if one is wrong, or if anything but zeroes lies between them.
bool arguments_judge(struct runner *runner, const struct program *program,
                     const struct placement *placement, const struct kernel_reply *reply);

// Gives the model the bytes above sp.
void arguments_adopt(struct runner *runner, struct space *space, const struct placement *placement,
                     const struct kernel_reply *reply);
