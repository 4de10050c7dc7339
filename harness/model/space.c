#include "model/space.h"

#include <string.h>

void space_init(struct space *space, struct page_store *store)
{
    space->own.store = store;
}

size_t space_region_from(const struct space *space, uint64_t address)
{
    size_t low = 0;
    for (size_t high = space->regions.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (space->regions.items[middle].end > address)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

bool space_is_vacant(const struct space *space, uint64_t start, uint64_t end)
{
    size_t index = space_region_from(space, start);
    return start >= end || index == space->regions.count ||
           space->regions.items[index].start >= end;
}

bool space_is_full(const struct space *space, uint64_t start, uint64_t end)
{
    for (const struct region *region; start < end && (region = space_region(space, start));)
        start = region->end;
    return start >= end;
}

static void insert_region(struct space *space, size_t index, struct region region)
{
    (void)VECTOR_PUSH(&space->regions);
    struct region *place = &space->regions.items[index];
    if (index + 1 < space->regions.count)
        memmove(place + 1, place, (space->regions.count - 1 - index) * sizeof *place);
    *place = region;
}

// Makes the address a boundary, and returns the index of the first region from there on.
static size_t cut(struct space *space, uint64_t address)
{
    size_t index = space_region_from(space, address);
    if (index == space->regions.count || space->regions.items[index].start >= address)
        return index;
    struct region upper = space->regions.items[index];
    upper.offset += upper.kind == REGION_FOREIGN ? address - upper.start : 0;
    upper.start = space->regions.items[index].end = address;
    insert_region(space, index + 1, upper);
    return index + 1;
}

static bool continues(const struct region *lower, const struct region *upper)
{
    return lower->end == upper->start && lower->kind == upper->kind &&
           lower->kind != REGION_FOREIGN && lower->mapping == upper->mapping &&
           lower->must == upper->must && lower->may == upper->may &&
           lower->present == upper->present;
}

void space_add(struct space *space, struct region region)
{
    if (region.start >= region.end)
        return;
    size_t index = space_region_from(space, region.start);
    if (index > 0 && continues(&space->regions.items[index - 1], &region))
        space->regions.items[index - 1].end = region.end;
    else
        insert_region(space, index, region);
}

void space_remove(struct space *space, uint64_t start, uint64_t end)
{
    if (space_is_vacant(space, start, end))
        return;
    size_t first = cut(space, start), after = cut(space, end);
    struct region *items = space->regions.items;
    memmove(items + first, items + after, (space->regions.count - after) * sizeof *items);
    space->regions.count -= after - first;
    object_erase(&space->own, start, end);
}

void space_allow(struct space *space, uint64_t start, uint64_t end, unsigned permissions)
{
    size_t first = cut(space, start), after = cut(space, end);
    for (struct region *region = space->regions.items + first;
         region < space->regions.items + after; region++) {
        region->may |= permissions;
        region->kind = region->kind == REGION_GUARD ? REGION_OPAQUE : region->kind;
    }
}

void space_protect(struct space *space, uint64_t start, uint64_t end, unsigned permissions)
{
    if (start >= end)
        return;
    size_t first = cut(space, start), after = cut(space, end);
    for (size_t i = first; i < after; i++) {
        struct region *region = &space->regions.items[i];
        region->must = region->may = permissions;
        region->flags = permissions ? permissions | ENTRY_U : 0;
        if (region->kind == REGION_GUARD && permissions)
            region->kind = REGION_MEMORY;
    }
}

void space_copy(struct space *to, const struct space *from, uint64_t end)
{
    size_t index = 0;
    VECTOR_EACH(region, &from->regions) {
        if (region->start >= end)
            break;
        struct region part = *region;
        part.end = MINIMUM(part.end, end);
        insert_region(to, index++, part);
    }
    object_copy(&to->own, 0, &from->own, 0, end);
}

void space_clear(struct space *space)
{
    space->had_threads = false;
    space->regions.count = 0;
    object_erase(&space->own, 0, UINT64_MAX);
}

void space_free(struct space *space)
{
    space_clear(space);
    VECTOR_FREE(&space->regions);
    object_free(&space->own);
}

void space_read(const struct space *space, uint64_t address, void *bytes, size_t length)
{
    object_read(&space->own, address, bytes, length);
}

void space_write(struct space *space, uint64_t address, const void *bytes, size_t length)
{
    EACH_REGION(region, space, address, address + length) {
        uint64_t start = MAXIMUM(address, region->start),
                 end = MINIMUM(address + length, region->end);
        if (region->kind != REGION_FOREIGN)
            object_write(&space->own, start,
                         bytes ? (const uint8_t *)bytes + (start - address) : NULL, end - start);
    }
}

struct reach space_reach(const struct space *space, uint64_t address, uint64_t length,
                         unsigned access)
{
    struct reach reach = {0};
    while (reach.possible < length) {
        const struct region *region = space_region(space, address + reach.possible);
        if (!region || !(region->may & access) || region->kind == REGION_FOREIGN)
            break;
        bool sure = reach.sure == reach.possible && region->must & access;
        reach.possible = MINIMUM(length, region->end - address);
        if (sure)
            reach.sure = reach.possible;
    }
    return reach;
}

bool space_is_known(const struct space *space, uint64_t address, uint64_t length)
{
    if (!object_is_sure(&space->own, address, length))
        return false;
    for (const struct region *region; length && (region = space_region(space, address));) {
        if (region->kind == REGION_OPAQUE || region->kind == REGION_FOREIGN)
            return false;
        length -= MINIMUM(length, region->end - address);
        address = region->end;
    }
    return true;
}
