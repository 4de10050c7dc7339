/* The shell is a part of the kernel's file, and is copied from there into each process. */
ENTRY(entry)
SECTIONS
{
    . = 0x80400000;
    .text : { kernel_start = .; entry.o(.text) kernel.o(.text*) }
    .data : ALIGN(4K) { data_start = .; kernel.o(.rodata* .data*) }
    .shell : ALIGN(4K) { shell_start = .; shell.o(.text.start) shell.o(.text* .rodata*) }
    ASSERT(. - shell_start <= 4K, "the shell must fit in a page")
    .bss : ALIGN(4K) { *(.bss*) . = ALIGN(4K); kernel_end = .; }
    /DISCARD/ : { *(.eh_frame* .note*) }
}
