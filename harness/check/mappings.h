// Leaves against the model: permissions, contents and the trap pages. Each returns false with
// evidence if a rule is broken.
#pragma once

#include "check/survey.h"

// A leaf's permissions, and its contents as far as they overlap [from, to).
bool mappings_check_leaf(struct checker *checker, const struct leaf *leaf, uint64_t from,
                         uint64_t to);

// Every leaf in the range, and that nothing is missing which has to be mapped.
bool mappings_check_range(struct checker *checker, struct table *table, uint64_t from, uint64_t to);

// A leaf that has been removed or replaced.
bool mappings_check_loss(struct checker *checker, const struct leaf *leaf);

bool mappings_check_trap_pages(struct checker *checker, struct table *table);

// Frames that a user can read and that were written, but that the checks above did not come across.
bool mappings_check_written_frames(struct checker *checker);

// Adds to the evidence what the address shows, if it is in a mapping. Returns false.
bool mappings_explain(struct checker *checker, const struct table *table, uint64_t address);
