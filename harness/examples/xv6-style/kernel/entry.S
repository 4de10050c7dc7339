# Where each hart starts, in machine mode. From here on the kernel keeps the hart's number in tp.
#include "param.h"

#define STACK_SHIFT 12

        .section .text.entry, "ax"
        .globl _entry
_entry:
        csrr tp, mhartid
        li t0, NCPU
        bgeu tp, t0, park
        lla a0, start

# Jumps to a0 on the empty stack of this hart, which is also that of its scheduler.
        .globl run_on_hart_stack
run_on_hart_stack:
        addi sp, tp, 1
        slli sp, sp, STACK_SHIFT
        lla t0, hart_stacks
        add sp, sp, t0
        jr a0

park:
        wfi
        j park

        .bss
        .balign 16
hart_stacks:
        .zero NCPU << STACK_SHIFT
