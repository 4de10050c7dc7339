// Steps on a range of a table: map, grow and unmap. A kernel with `checked_requests` must give the
// errors that core/vm.h documents; any other is asked only what is within xv6's contracts.
#pragma once

#include "run/action.h"

// Whole pages, below the top.
bool range_is_valid(const struct action *action, uint64_t address, uint64_t size);
bool range_takes_permissions(uint64_t permissions);

// Like action_refuse.
bool range_refuse_permissions(struct action *action);
bool range_refuse_invalid(struct action *action);
bool range_refuse_occupied(struct action *action);

// The request is legal, and concerns these pages.
void range_aim(struct action *action, uint64_t from, uint64_t to);

// xv6 only ever copies or removes up to the break, so a range of its never ends inside a superpage.
bool range_ends_cleanly(const struct action *action);

// The judge of every such step.
bool range_judge(struct action *action);
