# A trap in the kernel. An interrupt is served on the stack in use, and anything else is fatal.

# Those that a function need not keep. tp stays as it is, since the thread may change harts.
.macro each_scratch_register operation
        .set place, 0
        .irp name, ra, t0, t1, t2, t3, t4, t5, t6, a0, a1, a2, a3, a4, a5, a6, a7
        \operation \name, place(sp)
        .set place, place + 8
        .endr
.endm

        .globl kernelvec
        .balign 4
kernelvec:
        csrw sscratch, t0
        csrr t0, scause
        bgez t0, fault
        csrr t0, sscratch
        addi sp, sp, -16 * 8
        each_scratch_register sd
        call kerneltrap
        each_scratch_register ld
        addi sp, sp, 16 * 8
        sret

# The stack in use may be the very thing that overflowed.
fault:
        lla a0, kernelfault
        tail run_on_hart_stack
