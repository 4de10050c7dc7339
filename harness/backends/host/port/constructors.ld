/* The loader would run a kernel's constructors before there is a machine, so they are set apart for
   the boot. Priorities below 100 are the instrumentation's. */
SECTIONS {
    .vmfuzz_constructors : ALIGN(8) {
        HIDDEN(vmfuzz_first_constructor = .);
        KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.[1-9][0-9][0-9]*)))
        KEEP(*(.init_array))
        HIDDEN(vmfuzz_constructors_end = .);
    }
} INSERT BEFORE .bss;
