# The way between user mode and the kernel, cut down to the switch of tables: it saves no registers.
# Every space has ASID 0, so each write of satp is followed by a fence.
        .globl trampoline, uservec, userret
        .balign 4096
trampoline:

# t0 is the kernel's satp and t1 is usertrap.
uservec:
        csrw satp, t0
        sfence.vma
        jalr t1

# a0 is the process's satp.
userret:
        csrw satp, a0
        sfence.vma zero, zero
        fence.i                 # its code may be new to this hart
        sret
