// The agent runs in machine mode, which no page table affects. So the core can have the very RAM
// and kernel table that it has on the host.
#include "common/riscv.h"

    .text
    .globl agent_entry
agent_entry:
    lla sp, stack_top
    lla t0, unexpected_trap
    csrw mtvec, t0
    tail agent_serve

    .balign 4
unexpected_trap:
    lla sp, stack_top
    tail agent_trapped

// QEMU knows a semihosting call by these three instructions, uncompressed and in one page.
    .globl semihost
    .balign 16
semihost:
    .option push
    .option norvc
    slli zero, zero, 0x1f
    ebreak
    srai zero, zero, 7
    .option pop
    ret

// run_below(address, value) goes to mepc, in the mode that mstatus names, and returns a1 as it is
// at the next trap. The code there changes no other register.
    .globl run_below
run_below:
    lla t0, back
    csrrw t0, mtvec, t0
    mret
    .balign 4
back:
    csrw mtvec, t0
    mv a0, a1
    ret

// The only page of the agent that the lower modes may execute.
    .section .stubs, "ax"
    .globl stubs, load_byte, store_byte, load_cell, store_cell
stubs:
load_byte:
    lbu a1, (a0)
    ebreak
store_byte:
    sb a1, (a0)
    ebreak
store_cell:
    sw a1, 4(a0)
load_cell:
    lw a1, (a0)
    ebreak

    .bss
    .balign 16
    .zero 0x10000
stack_top:
