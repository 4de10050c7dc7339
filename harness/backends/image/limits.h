// The habits that take long to learn. They are kept in the cache, beside the kernel's description.
#pragma once

#include "backends/image/capacity.h"

struct image;
struct user;

struct limits {
    uint64_t disk_room;      // bytes that a trace can surely write
    uint64_t largest_growth; // a break that the kernel does not refuse for its size alone
    uint64_t varies_layout;  // two execs of one program put its parts in different places
    struct capacities capacities;
};

// `path` is that of the first process's program.
void limits_learn(struct image *image, struct user *first, const char *path);
