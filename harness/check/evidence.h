// A broken rule as the checks see it, in addresses and sites. verdict.h puts names to it.
#pragma once

#include "check/finding.h"
#include "machine/site.h"

struct checker;
struct table;

struct evidence {
    bool found;
    bool accepting; // details and clues; it stops once a second rule is broken
    enum rule rule;
    site_t blame;         // in the guilty function or one of its helpers; or 0
    const char *function; // guilty if the site names nobody; NULL for the operation's function
    char what[200];       // completes a sentence that starts with the guilty function's name
    char detail[768];
    unsigned clue_count, walk_count;
    struct {
        const char *label;
        site_t site;
    } clues[CLUE_LIMIT];
    struct picture_walk walks[PICTURE_WALKS];

    // A count that goes wrong on a failure path shows only later, so the failure gets the blame.
    bool may_stem_from_failure;

    // Of a leak: who unmapped the frame without freeing it, and whether this step never offered it.
    site_t dropped_by;
    bool abandoned;
};

// Starts the evidence, and returns false for `return evidence_begin(...)`. Only the first in a case
// counts: what the other functions add to a later one is dropped.
bool evidence_begin(struct checker *checker, enum rule rule, site_t blame, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

// These return false too.
bool evidence_detail(struct checker *checker, const char *format, ...)
    __attribute__((format(printf, 2, 3)));                                   // one line
bool evidence_clue(struct checker *checker, const char *label, site_t site); // if not 0
bool evidence_history(struct checker *checker, const struct frame *frame);
bool evidence_walk(struct checker *checker, const struct table *table, uint64_t address);

// Turns the machine's incident into evidence.
bool evidence_from_incident(struct checker *checker);
