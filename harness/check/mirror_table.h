// The copy of one table page. For the files behind mirror.h.
#pragma once

#include "check/mirror.h"

#include <string.h>

struct mirror {
    uint32_t number; // from 1
    unsigned level;
    struct space *space; // NULL while it is spare
    struct frame *frame;
    uint64_t address;
    uint64_t lines;                    // those of `bytes` that are in use; the others are empty
    uint64_t linked[ENTRY_LIMIT / 64]; // a bit for each entry that has a role
    uint8_t roles[ENTRY_LIMIT];
    uint8_t bytes[FRAME_SIZE];
    struct store_notes notes;
};

extern struct mirror_store {
    VECTOR(struct mirror *) all, spares;
    size_t used; // in this case; the rest of `all` is spare too
} mirror_store;

// An empty copy for the table in the frame, which from now on has its stores noted.
struct mirror *mirror_create(struct space *space, struct frame *frame, unsigned level,
                             uint64_t address);
void mirror_destroy(struct mirror *mirror);

struct leaf mirror_leaf_at(const struct mirror *mirror, unsigned index);

// The first entry from `index` on that has a role, or ENTRY_LIMIT.
static inline unsigned mirror_next_linked(const struct mirror *mirror, unsigned index)
{
    for (; index < ENTRY_LIMIT; index = (index | 63) + 1)
        if (mirror->linked[index / 64] >> index % 64)
            return index + __builtin_ctzll(mirror->linked[index / 64] >> index % 64);
    return ENTRY_LIMIT;
}

static inline uint64_t entry_in(const uint8_t *bytes, unsigned index)
{
    uint64_t wide;
    uint32_t narrow;
    if (world.geometry->entry_bytes == sizeof wide) {
        memcpy(&wide, bytes + index * sizeof wide, sizeof wide);
        return wide;
    }
    memcpy(&narrow, bytes + index * sizeof narrow, sizeof narrow);
    return narrow;
}

static inline uint64_t mirror_address_of(const struct mirror *mirror, unsigned index)
{
    return mirror->address + ((uint64_t)index << geometry_shift(world.geometry, mirror->level));
}

static inline struct mirror *mirror_in(const struct frame *frame)
{
    return mirror_store.all.items[frame->uses.table - 1];
}

static inline struct mirror *mirror_child(const struct mirror *mirror, unsigned index)
{
    return mirror_in(ram_frame(entry_physical(entry_in(mirror->bytes, index))));
}
