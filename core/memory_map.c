#include "memory_map.h"

// The lowest reserved range that overlaps [from, to), widened to whole frames; or an empty one at
// `to`.
static struct memory_range next_hole(const struct memory_map *map, uint64_t from, uint64_t to)
{
    struct memory_range hole = {paddr(to), paddr(to)};
    for (unsigned i = 0; i < map->reserved_count; i++) {
        const struct memory_range *range = &map->reserved[i];
        uint64_t start = page_down(range->start.value), end = page_up(range->end.value);
        if (range->start.value < range->end.value && end > from && start < hole.start.value)
            hole = (struct memory_range){paddr(start), paddr(end)};
    }
    return hole;
}

unsigned memory_usable(const struct memory_map *map,
                       struct memory_range usable[MEMORY_USABLE_LIMIT])
{
    unsigned count = 0;
    for (unsigned i = 0; i < map->region_count; i++) {
        uint64_t from = larger(page_up(map->regions[i].start.value), PAGE_SIZE);
        uint64_t to = page_down(map->regions[i].end.value);
        while (from < to) {
            struct memory_range hole = next_hole(map, from, to);
            if (from < hole.start.value)
                usable[count++] = (struct memory_range){paddr(from), hole.start};
            from = hole.end.value;
        }
    }
    return count;
}
