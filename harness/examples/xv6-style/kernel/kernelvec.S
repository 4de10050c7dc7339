# A trap in the kernel stops the hart.
        .globl kernelvec
        .balign 4
kernelvec:
        wfi
        j kernelvec
