// Page tables. Every page has 4 KiB, and user addresses are the lower half. A space runs on one
// hart at a time and every switch fences, so only the local hart needs to hear of a change.
#include "memory.h"

static struct {
    unsigned levels, index_bits, entry_size;
    uint64_t user_end, satp_mode;
} paging;

void tables_start(unsigned address_bits)
{
    bool narrow = address_bits == 32;
    paging.index_bits = narrow ? 10 : 9;
    paging.entry_size = narrow ? 4 : 8;
    paging.levels = (address_bits - 12) / paging.index_bits;
    paging.user_end = UINT64_C(1) << (address_bits - 1);
    paging.satp_mode = narrow ? UINT64_C(1) << 31 : (uint64_t)(paging.levels + 5) << 60;
}

static uint64_t span_of(unsigned level)
{
    return PAGE_SIZE << level * paging.index_bits;
}

uint64_t slot_read(uint64_t slot)
{
    if (!slot)
        return 0;
    return paging.entry_size == 4 ? *(uint32_t *)slot : *(uint64_t *)slot;
}

static void store_entry(uint64_t place, uint64_t entry)
{
    if (paging.entry_size == 4)
        *(uint32_t *)place = (uint32_t)entry;
    else
        *(uint64_t *)place = entry;
}

// Some CPUs trap on a clear A or D.
void slot_write(uint64_t slot, uint64_t address, uint64_t entry)
{
    store_entry(slot, entry ? entry | PAGE_ACCESSED | PAGE_DIRTY : 0);
    __asm__ volatile("sfence.vma %0, zero" : : "r"(address) : "memory");
    if (entry & PAGE_EXECUTE)
        __asm__ volatile("fence.i");
}

uint64_t table_create(void)
{
    uint64_t table = frame_allocate();
    if (table)
        memset((void *)table, 0, PAGE_SIZE);
    return table;
}

void table_activate(uint64_t root)
{
    __asm__ volatile("csrw satp, %0" : : "r"(paging.satp_mode | root / PAGE_SIZE));
    __asm__ volatile("sfence.vma" : : : "memory");
    __asm__ volatile("fence.i");
}

static bool add_table(uint64_t place)
{
    uint64_t table = table_create();
    if (!table)
        return false;
    store_entry(place, entry_make(table, 0));
    __asm__ volatile("sfence.vma" : : : "memory"); // one for an address covers only a leaf
    return true;
}

uint64_t table_slot(uint64_t root, uint64_t address, bool create)
{
    if (address >= paging.user_end)
        return 0;
    uint64_t table = root;
    for (unsigned level = paging.levels - 1;; level--) {
        uint64_t index = address / span_of(level) % (1U << paging.index_bits);
        uint64_t place = table + index * paging.entry_size;
        if (level == 0)
            return place;
        if (!(slot_read(place) & PAGE_VALID) && !(create && add_table(place)))
            return 0;
        table = entry_frame(slot_read(place));
    }
}

static int visit_below(uint64_t table, unsigned level, uint64_t address,
                       int (*visit)(uint64_t, uint64_t, uint64_t), uint64_t context)
{
    for (uint64_t place = table; place < table + PAGE_SIZE; place += paging.entry_size) {
        uint64_t entry = slot_read(place);
        if (entry & PAGE_VALID &&
            (level ? visit_below(entry_frame(entry), level - 1, address, visit, context)
                   : visit(place, address, context)) != 0)
            return -1;
        address += span_of(level);
    }
    return 0;
}

int table_visit(uint64_t root, int (*visit)(uint64_t slot, uint64_t address, uint64_t context),
                uint64_t context)
{
    return visit_below(root, paging.levels - 1, 0, visit, context);
}

static void free_below(uint64_t table, unsigned level)
{
    for (uint64_t place = table; level > 0 && place < table + PAGE_SIZE; place += paging.entry_size)
        if (slot_read(place) & PAGE_VALID)
            free_below(entry_frame(slot_read(place)), level - 1);
    frame_release(table);
}

void table_free(uint64_t root)
{
    free_below(root, paging.levels - 1);
}
