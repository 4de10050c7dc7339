// Where each hart enters supervisor mode, and where it lands if the kernel itself traps.
#include "common/riscv.h"

#define HART_LIMIT 4
#define STACK_SHIFT 14

// tp holds the hart's index for as long as the kernel runs.
.macro use_boot_stack
    addi sp, tp, 1
    slli sp, sp, STACK_SHIFT
    lla t0, boot_stacks
    add sp, sp, t0
.endm

// a0 is the hart's id; for the first to arrive, a1 is the device tree. Harts are numbered as they
// arrive, because firmware may boot on any of them. The ELF loader has zeroed .bss.
    .section .text.entry, "ax"
    .globl kernel_entry
kernel_entry:
    lla t0, arrivals
    li t1, 1
    amoadd.w.aqrl tp, t1, (t0)
    use_boot_stack
    lla t0, kernel_vector
    csrw stvec, t0
    tail kernel_main

// The stack in use may be the very thing that faulted. The boot stack is free by now.
    .balign 4
kernel_vector:
    use_boot_stack
    tail trap_in_kernel

    .globl run_on_stack
run_on_stack:
    mv sp, a1
    jr a0

    .bss
    .balign 16
boot_stacks:
    .zero HART_LIMIT << STACK_SHIFT
arrivals:
    .zero 4
