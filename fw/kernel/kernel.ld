/* The kernel lies where OpenSBI expects it. The firmware's sections are empty unless it is linked in. */
SECTIONS
{
    . = 0x80000000;
    firmware_start = .;
    .firmware.text : { KEEP(*/firmware/entry.S.o(.text.entry)) */firmware/*(.text* .*rodata*) }
    .firmware.data : { */firmware/*(.*data* .*bss*) }
    firmware_end = DEFINED(firmware_entry) ? firmware_start + 64K : firmware_start;
    ASSERT(. <= firmware_end, "the firmware outgrew its PMP region")

    . = 0x80200000;
    .text : {
        text_start = .;
        KEEP(*(.text.entry))
        *(.text*)
        . = ALIGN(4K);
        *(.trampoline)
    }
    .rodata : ALIGN(4K) {
        constants_start = .;
        *(.rodata* .srodata*)
    }
    .data : ALIGN(4K) {
        data_start = .;
        *(.data* .sdata*)
    }
    .bss : {
        *(.sbss* .bss*)
        . = ALIGN(4K);
        data_end = .;
    }
    /DISCARD/ : { *(.eh_frame*) }
}
