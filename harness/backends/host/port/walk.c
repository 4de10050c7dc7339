#include "backends/host/port/adapter.h"

enum {
    ENTRY_FLAG_BITS = 10,
};

static bool is_narrow(void)
{
    return vmfuzz_machine.mode == MODE_SV32;
}

static unsigned entry_count(void)
{
    return is_narrow() ? 1024 : 512;
}

static uint64_t top_span(void)
{
    static const unsigned shifts[] = {
        [MODE_SV32] = 22, [MODE_SV39] = 30, [MODE_SV48] = 39, [MODE_SV57] = 48};
    return UINT64_C(1) << shifts[vmfuzz_machine.mode];
}

static uint64_t entry_of(uint64_t table, uint64_t index)
{
    if (!table || !can_hold_table(table))
        return 0;
    return is_narrow() ? ((const uint32_t *)table)[index] : ((const uint64_t *)table)[index];
}

static uint64_t target_of(uint64_t entry)
{
    return (entry >> ENTRY_FLAG_BITS) * FRAME_SIZE;
}

static struct port_leaf search(uint64_t table, uint64_t base, uint64_t span, uint64_t from,
                               uint64_t to)
{
    struct port_leaf leaf = {0};
    if (span < FRAME_SIZE)
        return leaf;
    for (uint64_t i = from > base ? (from - base) / span : 0;
         !leaf.permissions && i < entry_count() && base + i * span < to; i++) {
        uint64_t entry = entry_of(table, i);
        uint64_t start = base + i * span, physical = target_of(entry);
        uint64_t offset = from > start ? (from - start) / FRAME_SIZE * FRAME_SIZE : 0;
        if (entry & ENTRY_V && entry & ENTRY_RWX)
            leaf = (struct port_leaf){start + offset, physical + offset,
                                      entry & (ENTRY_RWX | ENTRY_U)};
        else if (entry & ENTRY_V)
            leaf = search(physical, start, span / entry_count(), from, to);
    }
    return leaf;
}

struct port_leaf vmfuzz_first_page(uint64_t root, uint64_t from, uint64_t to)
{
    return search(root, 0, top_span(), from, to);
}

uint64_t vmfuzz_shared_start(uint64_t root, uint64_t other_root, uint64_t address)
{
    for (uint64_t span = top_span(); span > FRAME_SIZE; span /= entry_count()) {
        uint64_t index = address / span % entry_count();
        uint64_t entry = entry_of(root, index), other = entry_of(other_root, index);
        if (entry == other || entry & ENTRY_RWX)
            return address / span * span;
        root = target_of(entry);
        other_root = target_of(other);
    }
    return address;
}
