// Learns whether a kernel swaps, and how much swap space and how many open files it has. No table
// shows these, so a trial uses them all up.
#pragma once

#include "interface/backend.h"

struct image;
struct user;

struct capacities {
    uint64_t resident_limit; // as in the profile
    uint64_t ballast;        // frames that vmfuzz keeps, so that a small case makes it evict
    uint64_t open_files, swap_pages; // 0 if they cannot be measured
};

// After the boot. `first` is p0, and is held on a hart.
void capacity_learn(struct image *image, struct user *first, struct capacities *capacities);

// The back end's `lost_capacity`.
uint64_t capacity_lost(struct backend *backend, enum capacity capacity);
