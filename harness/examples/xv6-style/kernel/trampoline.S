# The way between user mode and the kernel: one page, at the same address in every table.
# Every space has ASID 0, so each write of satp is followed by a fence. In user mode, sscratch holds
# the address of the trapframe.

#define SSTATUS_SPP 0x100

# Places in struct trapframe.
#define KERNEL_SATP 0
#define KERNEL_SP 8
#define KERNEL_TP 16
#define SLOT(number) (((number) + 3) * 8)

# All but a0, which is x10 and points at the trapframe.
.macro each_user_register operation
        .irp number, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13, 14, 15, 16
        \operation x\number, SLOT(\number)(a0)
        .endr
        .irp number, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
        \operation x\number, SLOT(\number)(a0)
        .endr
.endm

        .section .trampoline, "ax"
        .globl trampoline, uservec, userret
        .balign 4096
trampoline:

# A trap in user mode lands here. usertrap returns into userret.
uservec:
        csrrw a0, sscratch, a0
        each_user_register sd
        csrr t0, sscratch
        sd t0, SLOT(10)(a0)
        ld sp, KERNEL_SP(a0)
        ld tp, KERNEL_TP(a0)
        ld t0, kernelvec_address
        csrw stvec, t0
        ld t0, KERNEL_SATP(a0)
        ld t1, usertrap_address
        csrw satp, t0
        sfence.vma
        jalr t1

# a0 is the process's satp, sepc is where it goes on, and interrupts are off.
userret:
        sfence.vma zero, zero   # the next fetch must see this page's entry in a new table
        csrw satp, a0
        sfence.vma zero, zero
        fence.i                 # its code may be new to this hart
        lla t0, uservec
        csrw stvec, t0
        li t0, SSTATUS_SPP
        csrc sstatus, t0
        csrr a0, sscratch
        sd tp, KERNEL_TP(a0)
        each_user_register ld
        ld a0, SLOT(10)(a0)
        sret

# This page runs far from where it was linked, so it cannot reach these by their distance.
        .balign 8
kernelvec_address:
        .dword kernelvec
usertrap_address:
        .dword usertrap
