// The copy of one table page, for the survey of changes.
#pragma once

#include "check/survey.h"

struct mirror {
    struct table_page page; // it has no table while the mirror is spare
    uint32_t number;        // from 1
    struct frame *frame;
    uint64_t physical;
    uint64_t lines;                    // those of `bytes` that are in use; the others are empty
    uint64_t linked[ENTRY_LIMIT / 64]; // a bit for each entry that has a role
    uint8_t roles[ENTRY_LIMIT];
    uint8_t bytes[FRAME_SIZE];
};

// An entry that has become valid, and is yet to be linked.
struct arrival {
    struct mirror *mirror;
    unsigned index;
};

struct mirrors {
    VECTOR(struct mirror *) all, spares;
    size_t used; // in this case; the rest of `all` is spare too
    VECTOR(struct mirror *) written;
    VECTOR(struct arrival) arrivals;
};

// An empty copy for the table page in the frame.
struct mirror *mirror_create(struct checker *checker, const struct table_page *page,
                             struct frame *frame);
void mirror_destroy(struct checker *checker, struct mirror *mirror);

// Methods of the survey.
bool mirror_next_leaf(const struct checker *checker, const struct table *table, uint64_t from,
                      uint64_t to, struct leaf *leaf);
const struct table_page *mirror_page_in(const struct checker *checker, const struct frame *frame);
void mirror_reset(struct checker *checker);
void mirror_release(struct checker *checker, bool all);

// The first entry from `index` on that has a role, or ENTRY_LIMIT.
static inline unsigned mirror_next_linked(const struct mirror *mirror, unsigned index)
{
    for (; index < ENTRY_LIMIT; index = (index | 63) + 1)
        if (mirror->linked[index / 64] >> index % 64)
            return index + __builtin_ctzll(mirror->linked[index / 64] >> index % 64);
    return ENTRY_LIMIT;
}

static inline uint64_t mirror_address_of(const struct geometry *geometry,
                                         const struct mirror *mirror, unsigned index)
{
    return mirror->page.address + ((uint64_t)index << geometry_shift(geometry, mirror->page.level));
}

static inline struct leaf mirror_leaf_at(const struct geometry *geometry,
                                         const struct mirror *mirror, unsigned index)
{
    return (struct leaf){
        .table = mirror->page.table,
        .address = mirror_address_of(geometry, mirror, index),
        .size = geometry_span(geometry, mirror->page.level),
        .entry = entry_in(geometry, mirror->bytes, index),
        .place = mirror->physical + index * geometry->entry_bytes,
        .role = mirror->roles[index],
    };
}

static inline struct mirror *mirror_in(const struct checker *checker, const struct frame *frame)
{
    return checker->mirrors->all.items[frame->uses.table - 1];
}

static inline struct mirror *mirror_child(const struct checker *checker,
                                          const struct mirror *mirror, unsigned index)
{
    struct machine *machine = checker->machine;
    uint64_t entry = entry_in(machine->geometry, mirror->bytes, index);
    return mirror_in(checker, ram_frame(&machine->ram, entry_physical(entry)));
}
