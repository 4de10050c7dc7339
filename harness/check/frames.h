// Frames against their uses: none free while in use, shared unsafely, or lost. Each check returns
// false with evidence if a rule is broken.
//
// What the machine believes about a user's allocator is only a guess, so the allocator itself is
// asked before anything is reported.
#pragma once

#include "check/world.h"

bool frames_check_uses(void);
bool frames_check_leaks(void);

// Empties the allocator, holds what it issues against every frame's state, and puts it all back.
bool frames_audit(void);

// After the boot of a kernel that is not exact: learns which frames its allocator has.
bool frames_learn_pool(void);

bool frames_confirm_free(struct frame *frame);

static inline bool frames_is_really_free(struct frame *frame)
{
    return frame->state == FRAME_FREE && frames_confirm_free(frame);
}

void frames_reset(void);
