/* The firmware by itself. It takes the kernel's address from the boot ROM. */
SECTIONS
{
    . = 0x80000000;
    firmware_start = .;
    kernel_entry = .;
    .text : { KEEP(*(.text.entry)) *(.text* .*rodata*) }
    .data : { *(.*data* .*bss*) }
    firmware_end = firmware_start + 64K;
    ASSERT(. <= firmware_end, "the firmware outgrew its PMP region")
    /DISCARD/ : { *(.eh_frame*) }
}
