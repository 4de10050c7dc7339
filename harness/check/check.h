// The rules that hold between calls: the machine's tables and frames against the model.
#pragma once

#include "check/evidence.h"

// The model changed in this range, so the next check must look there even if no entry did.
void check_range(struct space *space, uint64_t from, uint64_t to);

// Checks what changed since the last call. False with evidence if a rule is broken. `failed` says
// that the kernel refused the step, which then must have had no effect.
bool check_changes(bool failed);

// Takes the tables in without judging them, for a state that has been checked before.
void check_accept(void);

// Once after boot.
bool check_kernel_table(void);

// That a range which was just mapped uses the largest pages that fit.
bool check_page_sizes(struct space *space, uint64_t from, uint64_t to);

void check_reset(void);
