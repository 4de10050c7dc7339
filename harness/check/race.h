// What two harts did to the same memory around a switch. It only explains a finding and never makes
// one, since a race without harm is no bug.
#pragma once

#include "check/checker.h"

#include <stddef.h>

struct race {
    site_t pause; // where a hart was switched out, or 0 if none was
    unsigned paused_hart;
    site_t own, other; // an access of each hart to the same bytes, or 0 if none was found
    site_t across;     // the paused hart's related access on the far side of the switch, or 0
    size_t distance;   // of `own` from the switch; the nearest conflict is the likeliest cause
    bool own_writes, other_writes;
    bool own_came_first;
};

// After a concurrent group that ran with deep sites: keeps the likeliest race that each hart lost.
void race_study(struct checker *checker, struct race races[HART_LIMIT]);

// The function that was interrupted between two accesses that it took for one action, or NULL.
const char *race_function(struct checker *checker, const struct race *race);

// Whether the source file or the function of this name implements locks.
bool race_is_lock_code(const char *name);
