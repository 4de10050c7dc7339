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
    uint64_t stamp;  // changes with the contents
    uint64_t lines;  // a bit for each line of `bytes` that is in use; the others stand for zeroes
    uint64_t unsure; // a bit for each line of which correct kernels may hold different bytes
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
    VECTOR(struct object_entry) pages; // ascending; a page that is not listed is all zeroes
};

// It is then all zeroes, and owns no memory.
void object_free(struct object *object);

// Makes whole pages zeroes again.
void object_erase(struct object *object, uint64_t start, uint64_t end);
// Gives `to` the pages of [start, end) in `from`, at an offset where it has none.
void object_copy(struct object *to, uint64_t offset, const struct object *from, uint64_t start,
                 uint64_t end);

// The index in `pages` of the first at or above the offset.
size_t object_index_from(const struct object *object, uint64_t offset);

// NULL for a page of zeroes.
const struct model_page *object_page(const struct object *object, uint64_t offset);
void object_read(const struct object *object, uint64_t offset, void *bytes, size_t length);
// A line that is written whole is sure again. With NULL for the bytes, every line that the range
// touches becomes unsure.
void object_write(struct object *object, uint64_t offset, const void *bytes, size_t length);
void object_blur_lines(struct object *object, uint64_t page, uint64_t lines);
bool object_is_sure(const struct object *object, uint64_t offset, uint64_t length);

// Once no object has a page of it.
void page_store_free(struct page_store *store);
