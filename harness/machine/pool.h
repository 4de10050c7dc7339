// The allocator as seen from outside: which frames it has issued, and the shortages put upon it.
// A back end reports each call of the allocator on the running hart. Where a function here returns
// false for "stop", the machine has an incident and the kernel must not go on.
#pragma once

#include "machine/ram.h"

struct pool {
    // The back end sets these before the boot.
    bool reported;          // it reports every issue and release, and which frames start free
    bool is_heap;           // it also deals in parts of frames, unseen
    bool tracks_frames;     // if not, it only makes shortages
    uint64_t largest_block; // it must issue blocks up to this many frames while it has them; or 0

    // For an allocator that is not reported in full: may this code touch free frames? May be NULL.
    bool (*is_allocator_code)(void *context, site_t site);
    void *context;

    bool searches; // it looks through the frames in use at each allocation, as first fit does
    bool evicts;   // it evicts pages when it is empty, so an allocation is refused before that
    bool booting;
    uint64_t up_at;       // by the clock: when the kernel had started, before any process; or 0
    uint64_t free_frames; // how many are FRAME_FREE
    uint64_t free_at_start;
    uint64_t budget; // frames left under pressure, or PRESSURE_OFF

    // While `asking`, issues are only listed, and cannot be made to fail.
    bool asking;
    VECTOR(uint64_t) answers; // the address of each frame
};

// What a hart is doing inside the allocator. Calls may nest, and the outermost counts.
struct allocator_call {
    unsigned allocating, releasing;
    uint64_t asked_frames;
    struct release {
        uint64_t start, written_end; // the frames from `start` that the allocator has written to
        bool settled;                // another hart has been given the frame already
        site_t site;
    } release;
};

// False if the allocation must fail: the allocator is then not called, nor is pool_allocation_end.
// `depth` is the kernel's stack pointer.
bool pool_allocation_begin(struct machine *machine, uint64_t frames, uintptr_t depth, site_t site);
// `frames` is how many were issued, or 0. False for "stop".
bool pool_allocation_end(struct machine *machine, uint64_t physical, uint64_t frames, site_t site);

enum pool_release {
    POOL_RELEASE_UNKNOWN, // judge by whether the allocator wrote to the frame
    POOL_RELEASE_KEPT,    // other references remain
    POOL_RELEASE_DONE,
};

void pool_release_begin(struct machine *machine, uint64_t physical, site_t site);
void pool_release_end(struct machine *machine, enum pool_release result);

// The kernel touched a frame whose state does not plainly allow it. False for "stop".
bool pool_stray_access(struct machine *machine, struct frame *frame, bool writes, site_t site);

// About how much work it is to take every free frame.
uint64_t pool_work_of_emptying(const struct pool *pool);

// Corrects the belief about a frame.
void pool_believe(struct machine *machine, struct frame *frame, enum frame_state state);
