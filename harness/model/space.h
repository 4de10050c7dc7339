// An address space as its tasks must observe it: regions with permissions, and the bytes in them.
// It knows nothing of page tables.
#pragma once

#include "interface/operation.h"
#include "model/object.h"

struct mapping;

enum region_kind {
    REGION_MEMORY,
    REGION_GUARD,
    REGION_OPAQUE,  // the kernel decides what it holds
    REGION_FOREIGN, // physical memory that a table-level step named
};

// Whole pages.
struct region {
    uint64_t start, end;
    // ENTRY_R, W and X: the user accesses that have to succeed, and those that are allowed to.
    uint8_t must, may;
    uint8_t kind;
    bool present;                  // it must be mapped now, not at first touch
    uint8_t flags;                 // foreign: the permissions asked for, with ENTRY_U
    uint64_t offset;               // foreign: the physical address of `start`
    const struct mapping *mapping; // that it is a piece of, or NULL; see sharing.h
};

// The places that traces count from.
struct landmarks {
    uint64_t text, data, stack, heap;
    uint64_t end;                     // the break
    uint64_t mappings[MAPPING_NAMES]; // the latest of each name, or 0
};

// It must stay at one address.
struct space {
    VECTOR(struct region) regions; // ascending
    struct object own;             // its bytes, by their addresses
    struct landmarks at;
    unsigned number;  // among the model's
    unsigned tasks;   // that run in it
    bool had_threads; // more than one has
};

// For a space that is all zeroes.
void space_init(struct space *space, struct page_store *store);
void space_clear(struct space *space);
// Clears it, and gives its memory back to the host. It can still be used.
void space_free(struct space *space);

// The index of the first region that ends above the address, or the count.
size_t space_region_from(const struct space *space, uint64_t address);

static inline const struct region *space_region(const struct space *space, uint64_t address)
{
    size_t index = space_region_from(space, address);
    bool found = index < space->regions.count && space->regions.items[index].start <= address;
    return found ? &space->regions.items[index] : NULL;
}

bool space_is_vacant(const struct space *space, uint64_t start, uint64_t end);
bool space_is_full(const struct space *space, uint64_t start, uint64_t end);

// Adds a region where there was none; an empty one is ignored. It holds zeroes.
void space_add(struct space *space, struct region region);
void space_remove(struct space *space, uint64_t start, uint64_t end);
// Gives what is in the range exactly these user permissions.
void space_protect(struct space *space, uint64_t start, uint64_t end, unsigned permissions);
// Lets what is in the range have these permissions too. A guard is then one no longer.
void space_allow(struct space *space, uint64_t start, uint64_t end, unsigned permissions);
// Gives `to` what `from` has below `end`, where `to` has nothing.
void space_copy(struct space *to, const struct space *from, uint64_t end);

// These look at no permissions. Outside its memory, zeroes are read and nothing is written. They
// concern this space alone: sharing.h takes a store further. `bytes` is as for object_write.
void space_read(const struct space *space, uint64_t address, void *bytes, size_t length);
void space_write(struct space *space, uint64_t address, const void *bytes, size_t length);

// Visits the regions that overlap [from, to). None may be added or removed meanwhile.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define EACH_REGION(name, space, from, to)                                                         \
    for (const struct region *name = space_first_region(space, from, to); name;                    \
         name = space_first_region(space, name->end, to))
// NOLINTEND(bugprone-macro-parentheses)

static inline const struct region *space_first_region(const struct space *space, uint64_t from,
                                                      uint64_t to)
{
    size_t index = space_region_from(space, from);
    bool found =
        from < to && index < space->regions.count && space->regions.items[index].start < to;
    return found ? &space->regions.items[index] : NULL;
}

// How far a user access can get through a range, counted in bytes from its start. It never enters a
// foreign region, whose contents the model does not know.
struct reach {
    uint64_t sure;     // this much has to succeed
    uint64_t possible; // and no more than this is allowed to
};

struct reach space_reach(const struct space *space, uint64_t address, uint64_t length,
                         unsigned access);

// Whether the model knows all the bytes that a region has in the range.
bool space_is_known(const struct space *space, uint64_t address, uint64_t length);
