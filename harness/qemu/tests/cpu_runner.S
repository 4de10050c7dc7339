// Runs each case in memory, and writes its results over it. The same image runs in QEMU and on the
// emulated CPU. mscratch points to the current case, and so does t6 in the runner's own code.
#include "cpu_layout.h"

#if __riscv_xlen == 64
#define LOAD ld
#define STORE sd
#else
#define LOAD lw
#define STORE sw
#endif
#define NAPOT(base, bytes) (((base) + (bytes) / 2 - 1) >> 2)
#define STATUS_FS 0x6000
// Illegal instructions, ebreak, and the faults of loads and stores.
#define SKIPPED_CAUSES 0xa0fc

// A wider access could lie partly in a PMP entry, which fails even in M mode.
.macro copy from, to, bytes
    .set at, 0
    .rept \bytes / 4
    lw t2, at(\from)
    sw t2, at(\to)
    .set at, at + 4
    .endr
.endm

.macro copy_in offset, address, bytes
    addi t0, t6, \offset
    li t1, \address
    copy t0, t1, \bytes
.endm

.macro copy_out offset, address, bytes
    addi t0, t6, \offset
    li t1, \address
    copy t1, t0, \bytes
.endm

.macro each_register action, kind, offset
    .irp n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30
    \action \kind\n, \offset + 8 * \n(t6)
    .endr
.endm

.macro each_float action
    \action f0, CASE_F(t6)
    each_register \action, f, CASE_F
    \action f31, CASE_F + 8 * 31(t6)
.endm

.macro log csr, offset
    csrr t1, \csr
    STORE t1, CASE_TRAPS + \offset(t0)
.endm

    .globl _start
_start:
    j set_up

next_case:
    LOAD t0, CASE_ENTRY(t6)
    beqz t0, finish
    csrw mepc, t0
    csrw mscratch, t6
    copy_in CASE_CODE, GUEST_ENTRY, CODE_BYTES
    copy_in CASE_DATA, GUEST_WINDOW, DATA_BYTES
    copy_in CASE_LEAVES, GUEST_TABLES, LEAF_BYTES
    each_float fld
    .set at, CASE_CSR
    .irp csr, CASE_CSRS
    LOAD t0, at(t6)
    csrw \csr, t0
    .set at, at + 8
    .endr
    LOAD t0, CASE_STATUS(t6)
    csrw mstatus, t0
    sfence.vma
    fence.i
    each_register LOAD, x, CASE_X
    LOAD t6, CASE_X + 8 * 31(t6)
    mret

// Logs the trap. One from the case's code goes on at its next word, and any other ends the case.
trap:
    csrrw t6, mscratch, t6
    STORE t0, CASE_X + 8 * 5(t6)
    STORE t1, CASE_X + 8 * 6(t6)
    LOAD t0, CASE_LOGGED(t6)
    add t0, t0, t6
    log mcause, 0
    log mepc, 8
    log mtval, 16
    log mstatus, 24
    sub t0, t0, t6
    addi t0, t0, TRAP_BYTES
    STORE t0, CASE_LOGGED(t6)
    li t1, TRAP_LIMIT * TRAP_BYTES
    beq t0, t1, end_case
    csrr t0, mcause
    bltz t0, end_case
    li t1, SKIPPED_CAUSES
    srl t1, t1, t0
    andi t1, t1, 1
    beqz t1, end_case
    csrr t0, mepc
    li t1, GUEST_ENTRY
    sub t1, t0, t1
    sltiu t1, t1, CODE_BYTES
    beqz t1, end_case
    andi t0, t0, -4
    addi t0, t0, 4
    csrw mepc, t0
    LOAD t0, CASE_X + 8 * 5(t6)
    LOAD t1, CASE_X + 8 * 6(t6)
    csrrw t6, mscratch, t6
    mret

end_case:
    LOAD t0, CASE_X + 8 * 5(t6)
    LOAD t1, CASE_X + 8 * 6(t6)
    each_register STORE, x, CASE_X
    csrr t0, mscratch
    STORE t0, CASE_X + 8 * 31(t6)
    li t0, STATUS_FS
    csrw mstatus, t0
    each_float fsd
    .set at, CASE_CSR
    .irp csr, CASE_CSRS
    csrr t0, \csr
    STORE t0, at(t6)
    .set at, at + 8
    .endr
    copy_out CASE_DATA, GUEST_WINDOW, DATA_BYTES
    copy_out CASE_LEAVES, GUEST_TABLES, LEAF_BYTES
    addi t6, t6, CASE_BYTES
    j next_case

set_up:
    la t0, trap
    csrw mtvec, t0
    li t0, GUEST_MTIMECMP
    li t1, -1
    sw t1, 0(t0)
    sw t1, 4(t0)
    li t0, NAPOT(GUEST_CODE, 0x2000)
    csrw pmpaddr8, t0
    li t0, NAPOT(GUEST_DATA, 0x2000)
    csrw pmpaddr9, t0
    li t0, NAPOT(GUEST_TABLES, 0x4000)
    csrw pmpaddr10, t0
    li t0, 0x1b1b1d // the code is readable and executable, and the rest readable and writable
    csrw pmpcfg2, t0
    li t0, STATUS_FS
    csrw mstatus, t0
    li t6, GUEST_CASES
    j next_case

finish:
    li t0, GUEST_FINISHER
    li t1, 0x5555
    sw t1, 0(t0)
1:  j 1b
