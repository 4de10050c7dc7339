// The first process of a kernel that cannot be given a program. The model takes it as it is.
#pragma once

#include "run/runner.h"

void heritage_start(struct runner *runner, struct task *task, const struct kernel_reply *reply);
