/* Code and constants at address 0, and variables from the next page boundary. */
ENTRY(start)

SECTIONS
{
    . = 0;
    .text : { *(.text .text.* .rodata* .srodata*) }
    . = ALIGN(4096);
    .data : { *(.data* .sdata*) }
    data_end = .;
    .bss : { *(.sbss* .bss* COMMON) }
    /DISCARD/ : { *(.eh_frame* .note*) }
}
