// An address space as its tasks must observe it: regions with permissions, each a view of a memory
// object. It knows nothing of page tables.
#pragma once

#include "model/object.h"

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
    bool present;  // it must be mapped now, not at first touch
    uint8_t flags; // foreign: the permissions asked for, with ENTRY_U
    // `start` is at this offset in the object. A foreign region has none, and its offset is a
    // physical address.
    struct object *object;
    uint64_t offset;
};

// The places that traces count from.
struct landmarks {
    uint64_t text, data, stack, heap;
    uint64_t end; // the break
};

// It must stay at one address.
struct space {
    VECTOR(struct region) regions; // ascending
    struct object own;             // its private memory, in which an offset is the address
    struct landmarks at;
    unsigned number; // among the model's
    unsigned tasks;  // that run in it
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

// Adds a region where there was none; an empty one is ignored. Unless it is foreign or names an
// object to share, it is private memory, all zeroes.
void space_add(struct space *space, struct region region);
void space_remove(struct space *space, uint64_t start, uint64_t end);
// Gives what is in the range exactly these user permissions.
void space_protect(struct space *space, uint64_t start, uint64_t end, unsigned permissions);
// Lets what is in the range have these permissions too. A guard is then one no longer.
void space_allow(struct space *space, uint64_t start, uint64_t end, unsigned permissions);
// Gives `to` what `from` has below `end`, where `to` has nothing. As in a fork, private memory is
// copied, and other objects are then shared.
void space_copy(struct space *to, const struct space *from, uint64_t end);

// What the region holds at the address, or NULL for a page of zeroes.
static inline const struct model_page *region_page(const struct region *region, uint64_t address)
{
    return region && region->object
               ? object_page(region->object, region->offset + (address - region->start))
               : NULL;
}

// These look at no permissions. Where there is no object, zeroes are read and nothing is written.
void space_read(const struct space *space, uint64_t address, void *bytes, size_t length);
void space_write(struct space *space, uint64_t address, const void *bytes, size_t length);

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
