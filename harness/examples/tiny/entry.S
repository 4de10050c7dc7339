# The kernel has one stack, and keeps nothing on it while a process runs.
        .globl entry, trap_entry
entry:
        lla sp, stack_top
        tail kernel_main

        .balign 4
trap_entry:
        csrw sscratch, sp
        lla sp, stack_top
        call trap
        csrr sp, sscratch
        sret

        .bss
        .balign 16
        .zero 4096
stack_top:
