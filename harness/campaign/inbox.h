// Cases that claim a finding. Each is judged in a new process (confirm.c), one at a time, while the
// workers go on.
#pragma once

#include "campaign/board.h"
#include "campaign/ledger.h"

#include <sys/types.h>

enum claim_source {
    CLAIM_WORKER,
    CLAIM_DEATH,       // a worker died while it ran the case
    CLAIM_FINDING,     // an earlier run saved it in findings/ or related/
    CLAIM_UNCONFIRMED, // or in unconfirmed/
};

struct claim {
    enum claim_source source;
    char *name; // of the finding that a worker expects, or the path of a saved trace
    bool table_level;
    struct moment moment;
    struct trace trace;
};

// The caller sets the first part and zeroes the rest.
struct inbox {
    struct ledger *ledger;
    char library[PATH_MAX];
    double shrink_seconds;

    VECTOR(struct claim) claims; // the first is being judged, if there is a judge
    pid_t judge;
    int answer;
    double deadline;
    unsigned unconfirmed, fixed;
    struct text error; // set if a case ends vmfuzz itself
};

// Queues what earlier runs saved, since the kernel may have changed. Returns how many findings.
size_t inbox_resume(struct inbox *inbox, const struct plan *plan);

// Empties the workers' mailboxes.
void inbox_collect(struct inbox *inbox, struct board *board);

// Call it often. Returns whether claims remain.
bool inbox_tend(struct inbox *inbox);

// Keeps the remaining claims as unconfirmed, for the next run to judge.
void inbox_close(struct inbox *inbox);
