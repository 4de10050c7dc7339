// A space's mappings in a form that the host's table and QEMU's `info mem` both reduce to.
#pragma once

#include "run/run.h"

// As long as it can be: neighbours differ in attributes, or are not adjacent.
struct stretch {
    uint64_t address, physical, size;
    char attributes[8]; // "rwxugad"
};

typedef VECTOR(struct stretch) stretch_list;

struct stretch mappings_stretch_of(const struct run_mapping *leaf);

// Appends it, or lengthens the last stretch if it continues that one.
void mappings_add(stretch_list *list, const struct stretch *next);

// From the machine that the last trace left. Returns false if the space does not exist.
bool mappings_from_host(struct runner *runner, unsigned space, stretch_list *list);

bool mappings_from_listing(const char *listing, stretch_list *list, struct text *error);

// If they differ, appends a line for each side with the first stretch that does.
bool mappings_agree(const stretch_list *host, const stretch_list *qemu, struct text *difference);
