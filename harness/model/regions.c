#include "model/pages.h"

#include <string.h>

size_t model_region_from(const struct memory *memory, uint64_t address)
{
    size_t low = 0;
    for (size_t high = memory->regions.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (memory->regions.items[middle].end > address)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

bool model_is_vacant(const struct memory *memory, uint64_t start, uint64_t end)
{
    size_t index = model_region_from(memory, start);
    return start >= end || index == memory->regions.count ||
           memory->regions.items[index].start >= end;
}

bool model_is_full(const struct memory *memory, uint64_t start, uint64_t end)
{
    for (const struct region *region; start < end && (region = model_region(memory, start));)
        start = region->end;
    return start >= end;
}

static void insert_region(struct memory *memory, size_t index, struct region region)
{
    (void)VECTOR_PUSH(&memory->regions);
    struct region *place = &memory->regions.items[index];
    memmove(place + 1, place, (memory->regions.count - 1 - index) * sizeof *place);
    *place = region;
}

// Makes the address a boundary, and returns the index of the first region from there on.
static size_t cut(struct memory *memory, uint64_t address)
{
    size_t index = model_region_from(memory, address);
    if (index == memory->regions.count || memory->regions.items[index].start >= address)
        return index;
    struct region upper = memory->regions.items[index];
    upper.physical += address - upper.start;
    upper.start = memory->regions.items[index].end = address;
    insert_region(memory, index + 1, upper);
    return index + 1;
}

static bool continues(const struct region *lower, const struct region *upper)
{
    return lower->end == upper->start && lower->kind == upper->kind &&
           lower->kind != REGION_FOREIGN && lower->must == upper->must &&
           lower->may == upper->may && lower->present == upper->present;
}

void model_add(struct memory *memory, struct region region)
{
    if (region.start >= region.end)
        return;
    size_t index = model_region_from(memory, region.start);
    if (index > 0 && continues(&memory->regions.items[index - 1], &region))
        memory->regions.items[index - 1].end = region.end;
    else
        insert_region(memory, index, region);
}

void model_remove(struct memory *memory, uint64_t start, uint64_t end)
{
    if (model_is_vacant(memory, start, end))
        return;
    size_t first = cut(memory, start), after = cut(memory, end);
    struct region *items = memory->regions.items;
    memmove(items + first, items + after, (memory->regions.count - after) * sizeof *items);
    memory->regions.count -= after - first;
    pages_remove(memory, start, end);
}

void model_protect(struct memory *memory, uint64_t start, uint64_t end, unsigned permissions)
{
    if (start >= end)
        return;
    size_t first = cut(memory, start), after = cut(memory, end);
    for (size_t i = first; i < after; i++) {
        struct region *region = &memory->regions.items[i];
        region->must = region->may = permissions;
        region->flags = permissions ? permissions | ENTRY_U : 0;
        if (region->kind == REGION_GUARD && permissions)
            region->kind = REGION_PRIVATE;
    }
}

void model_copy(struct memory *to, const struct memory *from, uint64_t end)
{
    size_t index = 0;
    VECTOR_EACH(region, &from->regions) {
        if (region->start >= end)
            break;
        struct region part = *region;
        part.end = MINIMUM(part.end, end);
        insert_region(to, index++, part);
    }
    pages_share(to, from, end);
}

void model_clear(struct memory *memory)
{
    memory->regions.count = 0;
    pages_remove(memory, 0, UINT64_MAX);
}

void model_free(struct memory *memory)
{
    model_clear(memory);
    VECTOR_FREE(&memory->regions);
    VECTOR_FREE(&memory->pages);
}

struct reach model_reach(const struct memory *memory, uint64_t address, uint64_t length,
                         unsigned access)
{
    struct reach reach = {0};
    while (reach.possible < length) {
        const struct region *region = model_region(memory, address + reach.possible);
        if (!region || !(region->may & access) || region->kind == REGION_FOREIGN)
            break;
        bool sure = reach.sure == reach.possible && region->must & access;
        reach.possible = MINIMUM(length, region->end - address);
        if (sure)
            reach.sure = reach.possible;
    }
    return reach;
}
