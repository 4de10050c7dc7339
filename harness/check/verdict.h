// Turns evidence into a finding: who is guilty, in which words, and at which lines.
#pragma once

#include "check/race.h"
#include "check/symbols.h"

// What led up to the evidence.
struct circumstances {
    size_t step;
    enum operation operation;
    const char *function; // to blame if nothing else names one; NULL for the operation's
    site_t last_failure;  // of an allocation, in this step or an earlier one
    struct race races[HART_LIMIT];
};

// With `describe`, the evidence must come from a run with deep sites.
void verdict_write(struct checker *checker, const struct circumstances *circumstances,
                   bool describe, struct finding *finding);

// Appends the calls that led to a site, a line each.
void verdict_print_stack(struct checker *checker, site_t site, struct text *out);

// Whether the function is one that prints.
bool verdict_only_prints(const struct place *place);
// Whether it is in the file that ties a port to its kernel.
bool verdict_is_glue(const struct place *place);
// Whether it is too small to be guilty: it prints, is defined in a header, only fetches a frame, or
// is listed in the profile.
bool verdict_is_helper(struct checker *checker, const struct place *place);
