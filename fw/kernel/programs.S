// The user programs' ELF files, and a struct program for each. The build defines PROGRAMS.
#include "common/riscv.h"

    .section .rodata.programs, "a"
    .balign WORD
    .globl programs
programs:
    .irp name, PROGRAMS
    .dc.a name_\name, image_\name, end_\name
    .endr
    .dc.a 0

    .irp name, PROGRAMS
name_\name:
    .asciz "\name"
    .balign 8
image_\name:
    .incbin "\name\().elf"
end_\name:
    .endr
