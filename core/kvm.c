#include "kvm.h"

#include "kalloc.h"
#include "tlb.h"
#include "vm.h"

struct table kernel_table;
paddr_t trampoline_frame;

// The only place where a kernel address is passed off as a user's: the range code serves both.
static void kvmmap(kaddr_t address, uint64_t size, paddr_t physical, unsigned permissions)
{
    if (mappages(&kernel_table, uaddr(address.value), size, physical, permissions) != VM_OK)
        hw_panic("kvminit: cannot map a range");
}

static void map_in_place(struct memory_range range, unsigned permissions)
{
    uint64_t start = range.start.value, end = smaller(range.end.value, kernel_table.limit);
    if (start < end)
        kvmmap(kaddr(start), end - start, range.start, permissions);
}

kaddr_t kernel_stack(unsigned index)
{
    return kaddr(TRAMPOLINE.value - (index + 1) * PAGE_SIZE * (KERNEL_STACK_PAGES + 1));
}

static void map_stack(unsigned index)
{
    for (unsigned page = 0; page < KERNEL_STACK_PAGES; page++) {
        paddr_t frame = kalloc();
        if (!frame.value)
            hw_panic("kvminit: no memory for the stacks");
        kvmmap(kaddr(kernel_stack(index).value + page * PAGE_SIZE), PAGE_SIZE, frame,
               PTE_R | PTE_W);
    }
}

void kvminit(const struct memory_map *memory, const struct kernel_layout *layout)
{
    if (uvmcreate(&kernel_table) != VM_OK)
        hw_panic("kvminit: no memory for the table");
    kernel_table.limit = paging.kernel_limit;
    trampoline_frame = layout->trampoline;

    struct memory_range usable[MEMORY_USABLE_LIMIT];
    for (unsigned i = 0, count = memory_usable(memory, usable); i < count; i++)
        map_in_place(usable[i], PTE_R | PTE_W);
    map_in_place(layout->text, PTE_R | PTE_X);
    map_in_place(layout->constants, PTE_R);
    map_in_place(layout->data, PTE_R | PTE_W);
    for (unsigned i = 0; i < layout->device_count; i++)
        map_in_place(layout->devices[i], PTE_R | PTE_W);
    kvmmap(kaddr(TRAMPOLINE.value), PAGE_SIZE, trampoline_frame, PTE_R | PTE_X);
    for (unsigned i = 0; i < layout->stack_count; i++)
        map_stack(i);
}

void kvminithart(void)
{
    tlb_start_hart(&kernel_table);
}
