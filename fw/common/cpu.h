// The part of core/hw.h that concerns one hart alone is in cpu.c, for the kernel and the agent.
#pragma once

#include "common/riscv.h"
#include "paging.h"

// From now on satp keeps only the ASIDs below `count`, a power of two, as on a smaller CPU. QEMU's
// has them all. Call it after paging_select.
void cpu_limit_asids(unsigned count);
