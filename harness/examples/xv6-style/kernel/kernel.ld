/* With -bios none, every hart starts at the first byte of RAM. */
ENTRY(_entry)

SECTIONS
{
    . = 0x80000000;
    .text : {
        *(.text.entry)
        *(.text .text.*)
        . = ALIGN(4096);
        *(.trampoline)
        . = ALIGN(4096);
        etext = .;
    }
    ASSERT(etext - trampoline == 4096, "the trampoline must be one page")
    .data : { *(.rodata* .srodata* .data* .sdata*) }
    .bss : { *(.sbss* .bss* COMMON) }
    end = .;
    /DISCARD/ : { *(.eh_frame* .note*) }
}
