#include "targets/port/adapter.h"

enum {
    ENTRY_VALID = 1,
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

static struct port_leaf search(uint64_t table, uint64_t base, uint64_t span, uint64_t from,
                               uint64_t to)
{
    struct port_leaf leaf = {0};
    if (table < vmfuzz_machine.ram.start || table >= vmfuzz_machine.ram.end || span < PAGE)
        return leaf;
    for (uint64_t i = from > base ? (from - base) / span : 0;
         !leaf.permissions && i < entry_count() && base + i * span < to; i++) {
        uint64_t entry = is_narrow() ? ((const uint32_t *)table)[i] : ((const uint64_t *)table)[i];
        uint64_t start = base + i * span, physical = (entry >> ENTRY_FLAG_BITS) * PAGE;
        uint64_t offset = from > start ? (from - start) / PAGE * PAGE : 0;
        if (entry & ENTRY_VALID && entry & MAY_ALL)
            leaf =
                (struct port_leaf){start + offset, physical + offset, entry & (MAY_ALL | MAY_USER)};
        else if (entry & ENTRY_VALID)
            leaf = search(physical, start, span / entry_count(), from, to);
    }
    return leaf;
}

struct port_leaf vmfuzz_first_page(uint64_t root, uint64_t from, uint64_t to)
{
    static const unsigned top_shifts[] = {
        [MODE_SV32] = 22, [MODE_SV39] = 30, [MODE_SV48] = 39, [MODE_SV57] = 48};
    return search(root, 0, UINT64_C(1) << top_shifts[vmfuzz_machine.mode], from, to);
}
