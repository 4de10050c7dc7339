// A campaign's confirmed findings: one for each rule and guilty function, saved and printed.
#pragma once

#include "campaign/known.h"
#include "trace/trace.h"

struct ledger_entry {
    json_t *record;
    struct trace trace;
    bool saved;
};

// The caller sets the first part and zeroes the rest.
struct ledger {
    const char *folder, *kernel; // as the user wrote them
    const known_list *known;
    bool quiet; // standard output is for something else

    VECTOR(struct ledger_entry) entries;
    size_t unknown; // how many fail the run
    bool changed;   // for the caller to reset
};

// Whether a finding of this name would add anything. One that a process reaches is worth more than
// one that needs table-level steps.
bool ledger_wants(const struct ledger *ledger, const char *name, bool table_level);

// Keeps a reference to the record, if it is wanted.
void ledger_add(struct ledger *ledger, json_t *record, const struct trace *trace);

// Tries again to save those that a full disk refused.
void ledger_save(struct ledger *ledger);

// Prints whole any trace that is still not saved, and releases the entries.
void ledger_close(struct ledger *ledger);
