#include "kalloc.h"

// One for each usable frame. The free lists run through these and not through the frames, so a
// stray write to free memory cannot mislead the allocator, and booting touches no frame.
struct record {
    uint32_t references;
    uint32_t free_order;     // 1 + the order of the free block that starts here, or 0
    uint32_t next, previous; // in that order's list: indices of records, where 0 is none
};

// A run of usable frames. A block never spans two zones.
struct zone {
    uint64_t first_frame;
    uint32_t first_record, frames;
};

static struct hw_lock lock; // guards the records, the lists and the count
static struct record *records;
static uint32_t free_lists[KALLOC_MAX_ORDER + 1];
static uint32_t free_frames;

static struct zone zones[MEMORY_USABLE_LIMIT];
static unsigned zone_count;

static bool zone_has(const struct zone *zone, uint64_t frame)
{
    return frame - zone->first_frame < zone->frames;
}

static uint32_t index_of(const struct zone *zone, uint64_t frame)
{
    return zone->first_record + (uint32_t)(frame - zone->first_frame);
}

static paddr_t address_of(uint32_t index)
{
    const struct zone *zone = zones;
    while (index - zone->first_record >= zone->frames)
        zone++;
    return paddr((zone->first_frame + index - zone->first_record) << PAGE_SHIFT);
}

static const struct zone *zone_of(paddr_t frame)
{
    for (unsigned i = 0; i < zone_count; i++)
        if (page_offset(frame.value) == 0 && zone_has(&zones[i], frame.value >> PAGE_SHIFT))
            return &zones[i];
    hw_panic("kalloc: not the address of a usable frame");
}

static uint32_t *references_of(const struct zone *zone, paddr_t frame)
{
    uint32_t *references = &records[index_of(zone, frame.value >> PAGE_SHIFT)].references;
    if (__atomic_load_n(references, __ATOMIC_RELAXED) == 0)
        hw_panic("kalloc: the frame is free");
    return references;
}

static void list_add(uint32_t index, unsigned order)
{
    uint32_t head = free_lists[order];
    records[index] = (struct record){.free_order = order + 1, .next = head};
    if (head)
        records[head].previous = index;
    free_lists[order] = index;
}

static void list_remove(uint32_t index, unsigned order)
{
    struct record *record = &records[index];
    if (record->previous)
        records[record->previous].next = record->next;
    else
        free_lists[order] = record->next;
    if (record->next)
        records[record->next].previous = record->previous;
    record->free_order = 0;
}

// Lists a block as free, joined with its buddy for as long as that is free too.
static void add_block(const struct zone *zone, uint64_t frame, unsigned order)
{
    free_frames += 1U << order;
    for (; order < KALLOC_MAX_ORDER; order++) {
        uint64_t buddy = frame ^ 1U << order;
        if (!zone_has(zone, buddy) || records[index_of(zone, buddy)].free_order != order + 1)
            break;
        list_remove(index_of(zone, buddy), order);
        frame = smaller(frame, buddy);
    }
    list_add(index_of(zone, frame), order);
}

// Returns the block's first record, or 0.
static uint32_t take_block(unsigned order)
{
    unsigned found = order;
    while (found <= KALLOC_MAX_ORDER && !free_lists[found])
        found++;
    if (found > KALLOC_MAX_ORDER)
        return 0;
    uint32_t index = free_lists[found];
    list_remove(index, found);
    while (found-- > order)
        list_add(index + (1U << found), found);
    for (uint32_t i = 0; i < 1U << order; i++)
        records[index + i].references = 1;
    free_frames -= 1U << order;
    return index;
}

static uint64_t range_size(struct memory_range range)
{
    return range.end.value - range.start.value;
}

static void add_zone(struct memory_range range, uint32_t first_record)
{
    struct zone *zone = &zones[zone_count++];
    *zone = (struct zone){range.start.value >> PAGE_SHIFT, first_record,
                          range_size(range) >> PAGE_SHIFT};
    for (uint64_t frame = zone->first_frame; zone_has(zone, frame);) {
        unsigned order = KALLOC_MAX_ORDER;
        while (frame & ((1U << order) - 1) || !zone_has(zone, frame + (1U << order) - 1))
            order--;
        add_block(zone, frame, order);
        frame += 1U << order;
    }
}

// Cuts room for the records off the start of the first range that has it.
static struct memory_range carve_records(struct memory_range *usable, unsigned count)
{
    uint64_t needed = 1; // record 0 stands for "none"
    for (unsigned i = 0; i < count; i++)
        needed += range_size(usable[i]) >> PAGE_SHIFT;
    uint64_t bytes = page_up(needed * sizeof(struct record));
    for (unsigned i = 0; i < count; i++) {
        if (range_size(usable[i]) >= bytes) {
            paddr_t start = usable[i].start;
            usable[i].start = paddr_add(start, bytes);
            return (struct memory_range){start, usable[i].start};
        }
    }
    hw_panic("kinit: no room for the allocator's records");
}

struct memory_range kinit(const struct memory_map *map)
{
    struct memory_range usable[MEMORY_USABLE_LIMIT];
    unsigned count = memory_usable(map, usable);
    struct memory_range kept = carve_records(usable, count);
    records = memset(frame_pointer(kept.start), 0, range_size(kept));
    memset(free_lists, 0, sizeof free_lists);
    free_frames = zone_count = 0;
    for (unsigned i = 0; i < count; i++)
        add_zone(usable[i], 1 + free_frames);
    return kept;
}

paddr_t kalloc_block(unsigned order)
{
    hw_lock(&lock);
    uint32_t index = take_block(order);
    hw_unlock(&lock);
    if (!index)
        return paddr(0);
    paddr_t block = address_of(index);
    memset(frame_pointer(block), KALLOC_JUNK_ISSUED, PAGE_SIZE << order);
    return block;
}

paddr_t kalloc(void)
{
    return kalloc_block(0);
}

void kshare(paddr_t frame)
{
    const struct zone *zone = zone_of(frame);
    hw_lock(&lock);
    *references_of(zone, frame) += 1;
    hw_unlock(&lock);
}

bool kfree(paddr_t frame)
{
    const struct zone *zone = zone_of(frame);
    hw_lock(&lock);
    uint32_t *references = references_of(zone, frame);
    uint32_t left = *references - 1;
    __atomic_store_n(references, left, __ATOMIC_RELEASE);
    if (left == 0) {
        memset(frame_pointer(frame), KALLOC_JUNK_FREED, PAGE_SIZE);
        add_block(zone, frame.value >> PAGE_SHIFT, 0);
    }
    hw_unlock(&lock);
    return left == 0;
}

// No lock: only a holder adds references, so a count of 1 stays 1, and a stale higher count costs
// no more than a needless copy. The acquire pairs with kfree's release, after the other holder's
// reads.
bool kshared(paddr_t frame)
{
    return __atomic_load_n(references_of(zone_of(frame), frame), __ATOMIC_ACQUIRE) > 1;
}

uint64_t kalloc_free_frames(void)
{
    return __atomic_load_n(&free_frames, __ATOMIC_RELAXED);
}
