#include "access.h"

#include "common/riscv.h"
#include "hw.h"

extern char stubs[];
uintptr_t run_below(uintptr_t address, uintptr_t value);

void access_confine(const struct kernel_span ranges[ACCESS_RANGE_LIMIT])
{
    // Every second entry only gives the next its lower bound.
    const uint64_t stub = (PMP_RANGE | PMP_EXECUTE) << 8, range = (PMP_RANGE | PMP_ALL) << 8;
    const uint64_t settings = stub | range << 16 | range << 32 | range << 48;
    CSR_WRITE(pmpaddr0, (uintptr_t)stubs >> 2);
    CSR_WRITE(pmpaddr1, ((uintptr_t)stubs + PAGE_SIZE) >> 2);
    CSR_WRITE(pmpaddr2, ranges[0].start >> 2);
    CSR_WRITE(pmpaddr3, ranges[0].end >> 2);
    // QEMU 7.2 takes an upper bound of 0 for the top of memory, so an unused entry repeats one.
    const struct kernel_span *second = &ranges[ranges[1].end ? 1 : 0];
    const struct kernel_span *third = &ranges[ranges[2].end ? 2 : 0];
    CSR_WRITE(pmpaddr4, second->start >> 2);
    CSR_WRITE(pmpaddr5, second->end >> 2);
    CSR_WRITE(pmpaddr6, third->start >> 2);
    CSR_WRITE(pmpaddr7, third->end >> 2);
    CSR_WRITE(pmpcfg0, settings);
#if __riscv_xlen == 32
    CSR_WRITE(pmpcfg1, settings >> 32);
#endif
    hw_sfence_all();
}

// In every mode an entry is as wide as a register.
pte_t entry_read(uint64_t place)
{
    return *(volatile uintptr_t *)(uintptr_t)place;
}

void entry_write(uint64_t place, pte_t entry)
{
    *(volatile uintptr_t *)(uintptr_t)place = (uintptr_t)entry;
}

static bool walk_may_use(uint64_t address, unsigned index)
{
    for (unsigned level = 0; level < paging.levels; level++)
        if ((address >> level_shift(level) & ((1U << paging.index_bits) - 1)) == index)
            return true;
    return false;
}

// The highest empty entry of the root that the access cannot meet, even if the root is also linked
// further down. It is in the upper half, which the core leaves empty.
static unsigned spare_index(const struct access *access)
{
    unsigned index = (1U << paging.index_bits) - 1;
    while (entry_read(access->root.value + index * WORD) || walk_may_use(access->address, index))
        index--;
    return index;
}

struct trap access_make(const struct access *access)
{
    unsigned top = paging.levels - 1, index = spare_index(access);
    uint64_t place = access->root.value + index * WORD;
    uint64_t offset = level_offset((uintptr_t)access->stub, top);
    uint64_t window = ((uint64_t)index - (1U << paging.index_bits)) << level_shift(top);
    unsigned flags = access->status & STATUS_MPP_SUPERVISOR ? PTE_X : PTE_X | PTE_U;
    if (access->stub)
        entry_write(place, pte_leaf(paddr((uintptr_t)access->stub - offset), flags));

    hw_set_satp(access->satp);
    hw_sfence_all();
    CSR_WRITE(mepc, access->stub ? window + offset : access->address);
    CSR_WRITE(mstatus,
              (CSR_READ(mstatus) & ~(STATUS_MPP | STATUS_SUM | STATUS_MXR)) | access->status);
    uintptr_t value = run_below(access->address, access->value);
    entry_write(place, 0);
    return (struct trap){CSR_READ(mcause), CSR_READ(mtval), value};
}
