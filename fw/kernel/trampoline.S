// The one page of code that is at the same address in every table, so that it can switch satp.
//
// trampoline(frame, satp, fence) is an ordinary function to its caller: it runs the process whose
// struct trapframe is at the user address `frame`, and returns at the next trap.
#include "common/riscv.h"

#define KERNEL_SP (32 * WORD)
#define KERNEL_SATP (33 * WORD)
#define KERNEL_VECTOR (34 * WORD)
#define FENCE (35 * WORD)

.macro each_preserved_register operation
    .irp number, 1, 4, 8, 9, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27
    \operation x\number, \number * WORD(sp)
    .endr
.endm

// All but a0, which points at the trapframe.
.macro each_user_register operation
    .irp number, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13, 14, 15, 16
    \operation x\number, \number * WORD(a0)
    .endr
    .irp number, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
    \operation x\number, \number * WORD(a0)
    .endr
.endm

// Exchanges satp with a1. Without ASIDs the two tables share a tag, and a2 asks for a fence.
.macro switch_table
    csrrw a1, satp, a1
    beqz a2, 1f
    sfence.vma
1:
.endm

    .section .trampoline, "ax"
    .globl trampoline
trampoline:
    addi sp, sp, -32 * WORD
    each_preserved_register STORE_WORD
    switch_table
    lla t0, from_user
    csrrw t0, stvec, t0
    STORE_WORD t0, KERNEL_VECTOR(a0)
    STORE_WORD sp, KERNEL_SP(a0)
    STORE_WORD a1, KERNEL_SATP(a0)
    STORE_WORD a2, FENCE(a0)
    csrw sscratch, a0
    each_user_register LOAD_WORD
    LOAD_WORD a0, 10 * WORD(a0)
    sret

    .balign 4
from_user:
    csrrw a0, sscratch, a0
    each_user_register STORE_WORD
    csrr t0, sscratch
    STORE_WORD t0, 10 * WORD(a0)
    LOAD_WORD t0, KERNEL_VECTOR(a0)
    LOAD_WORD sp, KERNEL_SP(a0)
    LOAD_WORD a1, KERNEL_SATP(a0)
    LOAD_WORD a2, FENCE(a0)
    csrw stvec, t0
    switch_table
    each_preserved_register LOAD_WORD
    addi sp, sp, 32 * WORD
    ret
