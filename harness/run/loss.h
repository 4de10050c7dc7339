// A process's page may leave its table with data in it, as long as the kernel can bring that back.
#pragma once

#include "run/runner.h"

// After the checks of a step have passed: has the process try such a page, in a trial. False with
// evidence if its bytes are lost.
bool loss_check(struct runner *runner);
