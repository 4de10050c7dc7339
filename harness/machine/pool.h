// The allocator as seen from outside: which frames it has issued, and the shortages put upon it.
#pragma once

#include "machine/hart.h"
#include "machine/ram.h"

extern struct pool {
    // Set before boot.
    bool exact; // every issue and release passes the wrappers, and FRAME_FREE starts out right
    bool (*is_allocator_code)(site_t site); // for the others: may this code touch free frames?
    uint64_t largest_block; // it must issue blocks up to this many frames while it has them; or 0

    bool booting, tracks_frames;
    uint64_t up_at;       // by the clock: host_kernel_is_up in this boot, or 0
    uint64_t free_frames; // how many are FRAME_FREE
    uint64_t budget;      // frames left under pressure, or PRESSURE_OFF
    uint64_t work, work_limit;

    // While `asking`, issues are only listed, and cannot be made to fail.
    bool asking;
    VECTOR(uint64_t) answers; // the address of each frame
} pool;

// The kernel touched a frame whose state does not plainly allow it.
void pool_stray_access(struct frame *frame, bool writes, const struct call_frame *from);

// The kernel wrote to a frame from inside a free function.
static inline void pool_note_release_write(const struct frame *frame)
{
    if (ram_address(frame) == hart->release.written_end)
        hart->release.written_end += FRAME_SIZE;
}

// Corrects the belief about a frame.
void pool_believe(struct frame *frame, enum frame_state state);
