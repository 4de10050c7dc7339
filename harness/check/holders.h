// A user's kernel may keep frames for itself that no user table maps: a stack, a saved trapframe, a
// cache. Such a frame is not lost while a variable, or another such frame, holds its address. This
// understands no structure of the kernel's, and it can only ever acquit.
#pragma once

#include "check/world.h"

typedef VECTOR(struct frame *) frame_list;

// Adds to `orphans` the frames that were held, if any of them no longer is.
void holders_review(frame_list *orphans);

// Takes out of `orphans` those that are held, and those that are no longer issued.
void holders_claim(frame_list *orphans);

void holders_reset(void);
