// What the steps that add and remove mappings share: mmap and munmap, and those of segment.c.
#pragma once

#include "run/action.h"

enum {
    MAPPING_PROMISED_SIZE = 64 * FRAME_SIZE // a larger one may be refused
};

// `must` and `may` for a system call that was given these permissions.
struct region mapping_rights(const struct action *action, unsigned permissions);

// Whether the kernel may have run out of room for mappings, in its lists or in the address space.
bool mapping_is_crowded(const struct action *action);

// Whether each page of a small range is in the subject's table.
bool mapping_is_present(const struct action *action, uint64_t from, uint64_t to);

// For a step that succeeded, with the address in its reply. The first is false with evidence if the
// mapping cannot be there. The second adds it, and gives it the name.
bool mapping_judge_place(struct action *action, const struct task *task, uint64_t size);
void mapping_place(struct action *action, const struct task *task, struct region rights,
                   struct mapping mapping, unsigned name);

// Whether every page of the range is a piece of this mapping.
bool mapping_fills(const struct space *space, const struct mapping *mapping, uint64_t from,
                   uint64_t to);

// Removes the pieces in the action's range that were made by this operation, or by either of two.
void mapping_remove(struct action *action, enum operation made_by, enum operation or_by);

// The file in the model, as coherent as this kernel must keep it.
struct source *mapping_file(const struct action *action, unsigned file);
