// What one process or table must observe: permissions by range, and bytes by page. Both are sparse,
// so the cost follows what was written and not the size of a range. It knows nothing of page
// tables.
#pragma once

#include "base/memory.h"
#include "interface/operation.h"

#include <stdbool.h>

enum {
    MODEL_LINE = 64,
    MODEL_ZERO_STAMP = 1,
};

enum region_kind {
    REGION_PRIVATE,
    REGION_GUARD,
    REGION_OPAQUE,  // the kernel decides what it holds
    REGION_FOREIGN, // physical memory that a table-level step named
};

// Whole pages.
struct region {
    uint64_t start, end;
    uint8_t must,
        may; // ENTRY_* bits: user accesses that have to succeed, and those that are allowed to
    uint8_t kind;
    bool present;      // it must be mapped now, not at first touch
    uint8_t flags;     // foreign: the permissions asked for, with ENTRY_U
    uint64_t physical; // foreign: where `start` leads
};

// Shared between memories until one of them writes.
struct model_page {
    uint64_t stamp; // changes with the contents
    uint64_t lines; // a bit for each line of `bytes` that is in use; the others stand for zeroes
    uint32_t references;
    uint8_t bytes[FRAME_SIZE];
};

struct model_entry {
    uint64_t address;
    struct model_page *page;
};

// All zeroes is an empty one. Both lists ascend.
struct memory {
    VECTOR(struct region) regions;
    VECTOR(struct model_entry) pages; // a page that is not listed is all zeroes
};

void model_clear(struct memory *memory);
void model_free(struct memory *memory);

// The index of the first region that ends above the address, or the count.
size_t model_region_from(const struct memory *memory, uint64_t address);

static inline const struct region *model_region(const struct memory *memory, uint64_t address)
{
    size_t index = model_region_from(memory, address);
    bool found = index < memory->regions.count && memory->regions.items[index].start <= address;
    return found ? &memory->regions.items[index] : NULL;
}

bool model_is_vacant(const struct memory *memory, uint64_t start, uint64_t end);
bool model_is_full(const struct memory *memory, uint64_t start, uint64_t end);

// Adds zeroed pages where there were none. An empty region is ignored.
void model_add(struct memory *memory, struct region region);
void model_remove(struct memory *memory, uint64_t start, uint64_t end);

// Gives what is in the range exactly these user permissions.
void model_protect(struct memory *memory, uint64_t start, uint64_t end, unsigned permissions);

// Gives `to` what `from` has below `end`, where `to` has nothing.
void model_copy(struct memory *to, const struct memory *from, uint64_t end);

// NULL for a page of zeroes.
const struct model_page *model_page(const struct memory *memory, uint64_t address);

// These look at no permissions.
void model_read(const struct memory *memory, uint64_t address, void *bytes, size_t length);
void model_write(struct memory *memory, uint64_t address, const void *bytes, size_t length);

// How far a user access can get through a range, counted in bytes from its start. It never enters a
// foreign region, whose contents the model does not know.
struct reach {
    uint64_t sure;     // this much has to succeed
    uint64_t possible; // and no more than this is allowed to
};

struct reach model_reach(const struct memory *memory, uint64_t address, uint64_t length,
                         unsigned access);
