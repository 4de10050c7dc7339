#pragma once

#include "riscv.h"

#define KERNBASE 0x80000000UL
#define PHYSTOP (KERNBASE + ((uint64)MEGABYTES << 20))

// The top of every process, and of the kernel, whose stacks alternate with holes.
#define TRAMPOLINE (MAXVA - PGSIZE)
#define TRAPFRAME (MAXVA - 2 * PGSIZE)
#define KSTACK(slot) (TRAPFRAME - (2 * (slot) + 1) * PGSIZE)

#define USERTOP TRAPFRAME // the highest break
