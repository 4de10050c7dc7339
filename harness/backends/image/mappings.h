// The steps on mappings, on the files and segments that they show, and on permissions.
#pragma once

#include "backends/image/steps.h"

// NULL for any other operation.
const struct routine *mappings_routine(enum operation operation);

// The calls that some of them make. `operands` are those of an mmap step.
struct request mappings_request(struct image *image, struct user *user, const uint64_t *operands);
struct request mappings_protection(const struct image *image, uint64_t address, uint64_t length,
                                   unsigned permissions);
struct request mappings_segment(const struct image *image, uint64_t key, uint64_t size,
                                bool is_new);

// Has a helper ask the kernel to merge pages. False if the machine has an incident.
bool mappings_merge(struct image *image, struct user *helper);
