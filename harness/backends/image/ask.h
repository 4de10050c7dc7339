// Learns which frames are free by emptying the allocator, and then undoes that.
#pragma once

#include "interface/backend.h"

// The back end's `ask_allocator`.
bool ask_allocator(struct backend *backend, const struct frame *wanted, size_t limit);

struct image;
struct user;

// How many blocks the allocator issues to a process that is held on a hart.
size_t ask_count_frames(struct image *image, struct user *user);
// For a trial: takes so many blocks and never gives them back, and holds the process again. False
// if that went wrong.
bool ask_take_frames(struct image *image, struct user *user, size_t count);
