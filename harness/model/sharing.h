// Memory that is seen in more than one place: files, segments, and the mappings of them.
//
// Each mapping has its own copy of the bytes, in its space. A store is passed on to the source and
// to its other mappings. Where correct kernels differ in who sees it and when, the lines become
// unsure instead, and are then compared no more.
#pragma once

#include "model/space.h"

// How soon a store through a shared mapping is seen elsewhere.
enum coherence {
    COHERENCE_NONE,     // each mapping may have frames of its own, and write even clean ones back
    COHERENCE_MAPPINGS, // shared mappings agree at once; the file follows when the last one goes
    COHERENCE_FULL,     // reads and writes of the file agree with them too
};

// What mappings show.
struct source {
    struct object bytes;   // the newest
    struct object unsaved; // its unsure lines are the stores that the file need not have yet
    enum coherence coherence;
    const char *name; // for people
    bool is_file;
    uint64_t size;                 // of a file or a segment
    uint64_t largest_size;         // of a file, if whole pages were written back
    uint64_t key;                  // of a segment
    bool was_attached;             // likewise
    enum operation last_unmapping; // of a file: the step that should have saved it, or OP_MUNMAP
};

// One request that succeeded. It never changes, and a fork's child has the same one.
struct mapping {
    struct source *source;  // NULL for private zeroes
    uint64_t start, offset; // that address shows this offset of the source
    uint64_t end;           // of the bytes that were asked for
    uint64_t sure_end;      // from here on, an access may fail and a store be lost
    enum operation made_by;
    unsigned segment; // for shmat
    bool is_shared;
    bool is_loose;  // a child's, which may be shared, copied or missing
    bool may_write; // `protect` can make it writable
};

// A range of addresses in a space.
struct echo {
    struct space *space;
    uint64_t from, to;
};

struct sharing {
    struct page_store *store;
    struct source *files[FILE_NAMES];       // NULL until a step names it
    struct source *segments[SEGMENT_NAMES]; // NULL unless it exists
    VECTOR(struct space *) spaces;          // alive, and once had a mapping
    VECTOR(struct source *) sources;        // these two last until the reset
    VECTOR(struct mapping *) mappings;
    uint64_t pages_mapped;      // by all those together
    VECTOR(struct echo) echoes; // where bytes have changed on the way; the caller empties it
};

void sharing_reset(struct sharing *sharing);
void sharing_free(struct sharing *sharing);

// The file, as every trace finds it if this is its first use.
struct source *sharing_file(struct sharing *sharing, unsigned file, enum coherence coherence);
struct source *sharing_add_zeroes(struct sharing *sharing, const char *name,
                                  enum coherence coherence);

// Maps the region's pages, in place of whatever was there, and fills them from the source.
void sharing_map(struct sharing *sharing, struct space *space, struct region region,
                 const struct mapping *mapping);

// Makes private memory of the space into a shared mapping of a new source with the same bytes.
struct source *sharing_open_up(struct sharing *sharing, struct space *space, uint64_t from,
                               uint64_t to);

// After a fork has copied the space. `keeps_segments` is false if those may not be shared.
void sharing_inherit(struct sharing *sharing, struct space *child, bool keeps_segments);
void sharing_forget_space(struct sharing *sharing, const struct space *space);

// A store by a task of the space, and a write to a file. `bytes` is as for object_write.
void sharing_store(struct sharing *sharing, struct space *space, uint64_t address,
                   const void *bytes, size_t length);
void sharing_write(struct sharing *sharing, struct source *file, uint64_t offset, const void *bytes,
                   size_t length);

// After a step of this operation: a file that has no shared mapping left must have all its stores.
void sharing_settle(struct sharing *sharing, enum operation operation);

// How many pieces of mappings there are in all spaces. The source may be NULL for any.
unsigned sharing_count(const struct sharing *sharing, const struct source *source);

// Whether a byte of the first range is a byte of the second too, by way of a source. Whole lines
// count, as for being unsure.
bool sharing_meet(struct echo first, struct echo second);

static inline uint64_t mapping_offset(const struct mapping *mapping, uint64_t address)
{
    return mapping->offset + (address - mapping->start);
}
