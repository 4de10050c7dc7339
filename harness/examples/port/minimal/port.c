#include "kernel.c" // NOLINT(bugprone-suspicious-include)

#include <vmfuzz/port.h>

VMFUZZ_SYMBOL(heap_start, 0x80400000);
VMFUZZ_SYMBOL(heap_end, 0x82400000);

void panic(const char *message)
{
    vmfuzz_panic(message);
}

VMFUZZ_WRAP(void *, take_page, void)
{
    if (!vmfuzz_allocating(1))
        return 0;
    void *page = VMFUZZ_REAL(take_page)();
    vmfuzz_allocated((unsigned long)page, 1);
    return page;
}

static unsigned long allocate_frame(void)
{
    return (unsigned long)take_page();
}

static int map(struct vmfuzz_space *space, unsigned long address, unsigned long frame, int flags)
{
    map_page((uint32_t *)space->root, address, (void *)frame, flags);
    return 0;
}

const struct vmfuzz_port vmfuzz_port = {
    .modes = VMFUZZ_SV32,
    .ram_start = 0x80400000,
    .ram_end = 0x82400000,
    .panics_without_memory = 1,
    .allocate_frame = allocate_frame,
    .map = map,
};
