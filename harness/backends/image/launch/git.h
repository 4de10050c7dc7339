// Makefiles ask git for their branch or commit, and must get the same answer in the copy.
#pragma once

#include "backends/image/launch/entry.h"

// A hash of the name of the branch that the folder is on.
uint64_t git_branch_hash(const char *folder);

// A folder's repository may lie outside it: above it, or elsewhere for a worktree or a submodule.
// This gives the copy a repository of its own that reads the objects of that one.
bool git_borrow(const struct entry *entry, const char *folder, struct text *error);
