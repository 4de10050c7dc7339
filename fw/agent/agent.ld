/* At AGENT_BASE of harness/qemu/protocol.h, above all the RAM that the core may be given. */
ENTRY(agent_entry)
SECTIONS
{
    . = 0xf0000000;
    .stubs : { *(.stubs) }
    .text : ALIGN(4K) { *(.text*) }
    .rodata : { *(.rodata* .srodata*) }
    .data : ALIGN(4K) { *(.data* .sdata*) }
    .bss : { *(.sbss* .bss*) }
    /* Not in the image, which QEMU would have to fill with zeroes at each start. */
    payload_buffer = 0xf1000000;
    copy_buffer = 0xf8000000;
    /DISCARD/ : { *(.eh_frame*) }
}
