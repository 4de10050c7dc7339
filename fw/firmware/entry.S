// With -bios none, every hart starts here in machine mode: a0 is its id, a1 the device tree.
#include "common/riscv.h"

#define HART_LIMIT 4
#define STACK_SHIFT 13

    .section .text.entry, "ax"
    .globl firmware_entry
firmware_entry:
    li t0, HART_LIMIT
    bgeu a0, t0, park
    addi sp, a0, 1
    slli sp, sp, STACK_SHIFT
    lla t0, stacks
    add sp, sp, t0
    csrw mscratch, sp
    lla t0, firmware_vector
    csrw mtvec, t0
    tail firmware_main
park:
    wfi
    j park

// Calls firmware_trap with an array of the registers. Those that C preserves are left out.
.macro each_scratch_register operation
    .irp number, 1, 5, 6, 7, 10, 11, 12, 13, 14, 15, 16, 17, 28, 29, 30, 31
    \operation x\number, \number * WORD(sp)
    .endr
.endm

    .balign 4
firmware_vector:
    csrrw sp, mscratch, sp
    addi sp, sp, -32 * WORD
    each_scratch_register STORE_WORD
    mv a0, sp
    call firmware_trap
    each_scratch_register LOAD_WORD
    addi sp, sp, 32 * WORD
    csrrw sp, mscratch, sp
    mret

    .bss
    .balign 16
stacks:
    .zero HART_LIMIT << STACK_SHIFT
