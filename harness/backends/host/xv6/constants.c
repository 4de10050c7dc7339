// Compiled with the macros of the tree's own files in force, and none of their declarations.
#include "constants.h"

// The types that those macros may cast to.
typedef unsigned long uint64, uint64_t, uintptr_t, size_t;
typedef unsigned uint32, uint32_t, uint;

#ifndef SBRK_EAGER
#define SBRK_EAGER 0
#endif

#ifndef SBRK_LAZY
#define SBRK_LAZY SBRK_EAGER
#endif

#ifndef PLIC
#define PLIC TRAPFRAME
#endif

// The kernel's code and variables are really in this library, but it must believe them to be at the
// start of RAM. A real image ends in the middle of a page.
#define VMFUZZ_TRAMPOLINE (KERNBASE + 0x7000)
#define VMFUZZ_TEXT_END (KERNBASE + 0x8000)
#define VMFUZZ_IMAGE_END (KERNBASE + 0xffe38)

const struct xv6_constants xv6_constants = {
    KERNBASE, VMFUZZ_TEXT_END, VMFUZZ_IMAGE_END, PHYSTOP,  MAXVA,      TRAMPOLINE, TRAPFRAME,
    PLIC,     MAXARG - 1,      MAXPATH,          SYS_fork, SYS_exit,   SYS_wait,   SYS_exec,
    SYS_sbrk, SYS_read,        SYS_write,        SYS_open, SBRK_EAGER, SBRK_LAZY};

_Noreturn void xv6_returned(uint64_t first, uint64_t second);
void xv6_userret(uint64_t first, uint64_t second);

// It also defines the symbols of the linker script and the trampoline. The kernel leaves by calling
// TRAMPOLINE + (userret - trampoline), and `userret` is placed so that this comes out as here.
void xv6_userret(uint64_t first, uint64_t second)
{
    __asm__(".globl trampoline, uservec, userret, etext, end\n"
            ".set trampoline, %c0\n"
            ".set uservec, %c0\n"
            ".set userret, xv6_userret - %c1\n"
            ".set etext, %c2\n"
            ".set end, %c3\n"
            :
            : "i"(VMFUZZ_TRAMPOLINE), "i"(TRAMPOLINE - VMFUZZ_TRAMPOLINE), "i"(VMFUZZ_TEXT_END),
              "i"(VMFUZZ_IMAGE_END));
    xv6_returned(first, second);
}
