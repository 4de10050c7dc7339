// Cases that claim a finding. Each is judged in a new process (confirm.c), one at a time, while the
// workers go on.
#pragma once

#include "campaign/finding_set.h"
#include "campaign/shared_memory.h"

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
struct claim_queue {
    struct finding_set *findings;
    struct progress_line *progress;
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
size_t claims_resume(struct claim_queue *queue, const struct plan *plan);

// Empties the workers' mailboxes.
void claims_collect(struct claim_queue *queue, struct shared_memory *shared);

// Call it often. Returns whether claims remain.
bool claims_tend(struct claim_queue *queue);

// Keeps the remaining claims as unconfirmed, for the next run to judge.
void claims_close(struct claim_queue *queue);
