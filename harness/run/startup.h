// Takes a kernel that has just booted to where traces can begin, checking it on the way.
#pragma once

#include "run/boot.h"
#include "run/image.h"

// Starts the other harts, learns the allocator and adopts p0. False, with evidence or an incident,
// if traces cannot run. A broken rule that they can live with only sets `boot.finding`.
bool startup_run(const struct image *image);

// Makes the evidence or the incident the boot's finding, unless it has one.
void startup_keep_finding(void);
