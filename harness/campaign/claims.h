// Cases that claim a finding. Each is judged in a new process (confirm.c), one at a time, while the
// workers go on.
#pragma once

#include "campaign/builds.h"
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
    struct provenance provenance; // the finding that it is to show
    struct moment moment;
    struct trace trace;
};

// The caller sets the first part and zeroes the rest.
struct claim_queue {
    struct finding_set *findings;
    struct progress_line *progress;
    const struct plan *plan;
    enum kernel_kind kind;
    bool awaits_image; // claims that the image has a say in must wait
    double shrink_seconds;

    VECTOR(struct claim) claims; // the first is being judged, if there is a judge
    pid_t judge;
    bool judged_alone;  // the judge began before the image was there
    bool is_previewing; // and did so only to show the user something early
    bool has_previewed; // which happens once in a run
    int answer;
    double deadline;
    unsigned unconfirmed, fixed;
    unsigned unjudged; // they may be findings, but there was no verdict on them
    json_t *refuted;   // one entry for each finding that the image does not show, or NULL
    json_t *dismissed; // the names of the claims that were no finding, as keys; or NULL
    struct text error; // set if a case ends vmfuzz itself
};

// False, with the command to run instead, if the folder has findings of another kernel.
bool claims_check_kernel(const char *folder, const struct kernel_choice *kernel,
                         struct text *error);

// Queues what earlier runs saved, since the kernel may have changed. Returns how many findings.
size_t claims_resume(struct claim_queue *queue);

// Queues the claim that a rule is broken during the boot.
void claims_add_boot(struct claim_queue *queue, enum backend_choice backend);

// Whether one waits for the image.
bool claims_need_image(const struct claim_queue *queue);

// Empties the workers' mailboxes.
void claims_collect(struct claim_queue *queue, struct shared_memory *shared);

// Call it often. Returns whether claims remain, also if they all wait for the image.
bool claims_tend(struct claim_queue *queue);

// Keeps the remaining claims as unconfirmed, for the next run to judge.
void claims_close(struct claim_queue *queue);
