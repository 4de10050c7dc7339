// A memory object: bytes by page, at offsets from its start. It is sparse, so the cost follows what
// was written and not the size.
#pragma once

#include "base/memory.h"
#include "interface/page.h"

#include <stdbool.h>

enum {
    MODEL_LINE = 64,
    MODEL_ZERO_STAMP = 1,
};

// Shared between objects until one of them writes.
struct model_page {
    uint64_t stamp; // changes with the contents
    uint64_t lines; // a bit for each line of `bytes` that is in use; the others stand for zeroes
    uint32_t references;
    uint8_t bytes[FRAME_SIZE];
};

// Where the pages of related objects come from. All zeroes is an empty one.
struct page_store {
    VECTOR(struct model_page *) spares;
    uint64_t stamps_used;
};

struct object_entry {
    uint64_t offset;
    struct model_page *page;
};

// With only `store` set, it is all zeroes.
struct object {
    struct page_store *store;
    uint32_t references;               // 0 for one that is part of an address space
    VECTOR(struct object_entry) pages; // ascending; a page that is not listed is all zeroes
};

// One that address spaces can share, with a reference for the caller. The last object_drop frees
// it.
struct object *object_create(struct page_store *store);
// These two do nothing for NULL, or for an object that is part of an address space.
void object_hold(struct object *object);
void object_drop(struct object *object);

// Makes whole pages zeroes again.
void object_erase(struct object *object, uint64_t start, uint64_t end);
// Gives `to` the contents that `from` has below `end`, where `to` has none.
void object_copy(struct object *to, const struct object *from, uint64_t end);

// NULL for a page of zeroes.
const struct model_page *object_page(const struct object *object, uint64_t offset);
// These stay within one page.
void object_read(const struct object *object, uint64_t offset, void *bytes, size_t length);
void object_write(struct object *object, uint64_t offset, const void *bytes, size_t length);

// Once no object has a page of it.
void page_store_free(struct page_store *store);
