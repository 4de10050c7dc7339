// A page table, the walk through it, and the one way to change an entry.
//
// One hart at a time may use a table. Unless it is `threaded`, no process may be running on it
// then.
#pragma once

#include "hw.h"
#include "paging.h"

struct table {
    paddr_t root;
    uint64_t limit;      // addresses lie below it
    paddr_t mappings;    // the frame that lists them, or address 0; see mmap.h
    bool threaded;       // other harts may run on it while it changes; see thread.h
    unsigned stale_code; // a bit for each hart that needs fence.i before it runs this table
    struct asid_lease {
        uint64_t generation; // 0 if the table has never run on that hart
        unsigned asid;
    } leases[HW_HART_LIMIT];
};

// Where an entry is, and what it covers.
struct slot {
    void *entries; // of its table page
    uaddr_t start;
    unsigned level;
};

// A frame of empty entries, or address 0.
paddr_t table_page_create(void);

struct slot slot_in(paddr_t page, unsigned level, uaddr_t address);
pte_t slot_read(const struct slot *slot);

static inline uint64_t slot_end(const struct slot *slot)
{
    return slot->start.value + level_span(slot->level);
}

// Moves on to the first entry of the slot's table page that is not empty and starts below `end`. If
// there is none, it returns false, with `start` at the end of the page's range or at least `end`.
bool slot_seek(struct slot *slot, uint64_t end);

// Whether the slot's whole table page is empty.
bool slot_page_is_empty(const struct slot *slot);

// The slot where a walk for the address ends: at a leaf, a placeholder or an empty entry, at any
// level. It panics at or past the table's limit.
struct slot walk(const struct table *table, uaddr_t address);

// Finds the first leaf or placeholder that overlaps [from, to), in time that depends on the table
// pages in between and not on the distance.
bool walk_next(const struct table *table, uint64_t from, uint64_t to, struct slot *found);

// Stores the entry, fences every hart that may have cached the old one, and only then drops what
// the old one held. The new entry's references are the caller's, handed over; an entry that keeps
// its frames keeps their references.
void slot_replace(struct table *table, const struct slot *slot, pte_t entry);

// Replaces a leaf or placeholder above level 0 with the same thing in smaller pieces, in `page`.
void slot_split(struct table *table, const struct slot *slot, paddr_t page);

// Drops one reference to each frame of a run.
void frames_drop(paddr_t first, uint64_t bytes);
