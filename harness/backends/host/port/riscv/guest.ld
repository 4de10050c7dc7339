/* A port that runs on the CPU. The command line says where it lies, which is just above its RAM. */
ENTRY(vmfuzz_guest_return)
SECTIONS
{
    . = vmfuzz_guest_code;
    .text : { *(.text*) }
    .rodata : {
        *(.rodata* .srodata* .data.rel.ro* .got*)
        . = ALIGN(8);
        vmfuzz_first_constructor = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*) .init_array))
        vmfuzz_constructors_end = .;
    }
    .data : ALIGN(4K) { vmfuzz_guest_data = .; *(.data* .sdata*) }
    .bss : { *(.sbss* .bss* COMMON) }
    /* What follows holds nothing that keeps a frame. */
    .vmfuzz_buffer (NOLOAD) : ALIGN(4K) {
        vmfuzz_guest_buffers = .;
        KEEP(*(.vmfuzz_buffer))
        vmfuzz_guest_stack = .;
        . += 256K;
        vmfuzz_guest_end = .;
    }
    /DISCARD/ : { *(.eh_frame*) }
}
