// The small objects of the kernel's heap, from the snapshot on: where each ends, and whether it has
// been freed. The heap is known by the names of its functions.
#pragma once

#include "backends/image/hooks.h"
#include "machine/ram.h"

enum {
    OBJECT_BUCKETS = 1024,
    HEAP_FUNCTION_LIMIT = 24,
};

enum object_state {
    OBJECT_LIVE,
    OBJECT_FREED,
    OBJECT_GONE, // its bytes serve something else
};

struct object {
    uint64_t address, physical; // the first is as the kernel has it
    uint64_t issued_at;         // of its frame, when the object was made
    uint16_t size;
    uint16_t margin; // further bytes that vmfuzz asked for, so that nothing else lies there
    enum object_state state;
    bool is_for_step; // it was made while the kernel served a process of the trace
    site_t made_by, freed_by;
    uint32_t earlier; // 1 + the index of the one before it in its bucket, or 0
};

enum heap_role {
    HEAP_TAKES,
    HEAP_RELEASES,
    HEAP_RESIZES,
    HEAP_OTHER, // it is in the same file, and may hand a block out
};

struct objects {
    struct heap_function {
        struct hook hook;
        enum heap_role role;
    } functions[HEAP_FUNCTION_LIMIT];
    unsigned function_count;
    bool has_margins; // it is not told an object's size when that is freed
    bool is_on;

    VECTOR(struct object) all;        // oldest first
    uint32_t buckets[OBJECT_BUCKETS]; // by frame: 1 + the index of the newest
    VECTOR(struct object_change {
        uint32_t index;
        bool is_birth;
        enum object_state before;
    })
    changes;
};

// Looks for such a heap. Its functions may also be those of the frames' allocator, whose hooks then
// call the next two.
void objects_watch(struct image *image);
void objects_enter(struct image *image, const struct kernel_function *function);
void objects_leave(struct image *image, const struct open_call *call);

// Objects from before this call stay unknown.
void objects_begin(struct image *image);
// Takes back all but so many changes.
void objects_undo(struct image *image, size_t changes);
void objects_free(struct objects *objects);

// Judges an access by the kernel within one frame, and returns the lines of that frame in which no
// access could be wrong.
uint64_t objects_check(struct image *image, uint64_t physical, size_t length, bool writes);

// Whether the frame under it still belongs to the heap.
bool objects_is_current(struct image *image, const struct object *object);

// lost_objects.c: while no step is under way, notes an incident if nothing points to an object.
void objects_look_for_loss(struct image *image);
