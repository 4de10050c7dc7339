// The least that a kernel can have: a bump allocator, and a function that maps a page in Sv32.
#include <stdint.h>

extern char heap_start[], heap_end[]; // from the linker script

_Noreturn void panic(const char *message);
void map_page(uint32_t *root, uint32_t address, void *frame, uint32_t flags);

static void *take_page(void)
{
    static uint32_t taken;
    uint32_t *page = (uint32_t *)heap_start + 1024 * taken++;
    if ((char *)page >= heap_end)
        panic("out of memory");
    __builtin_memset(page, 0, 4096);
    return page;
}

static uint32_t entry_for(const void *frame, uint32_t flags)
{
    return (uint32_t)((uintptr_t)frame >> 12 << 10) | flags | 1;
}

void map_page(uint32_t *root, uint32_t address, void *frame, uint32_t flags)
{
    uint32_t *upper = &root[address >> 22];
    if (!*upper)
        *upper = entry_for(take_page(), 0);
    uint32_t *table = (uint32_t *)((uintptr_t)*upper >> 10 << 12);
    table[address >> 12 & 1023] = entry_for(frame, flags);
}
