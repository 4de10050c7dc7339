// Takes one stored trace to a verdict that can be trusted, in three stages: choose the back end,
// run the trace and pursue the finding that it is known for, and ask the real image.
#pragma once

#include "campaign/opinion.h"
#include "report/known.h"

// The caller sets the first part and zeroes the rest.
struct examination {
    struct builds *builds;
    struct trace trace;             // its moments and its back end may be changed
    struct provenance provenance;   // of the trace
    struct machine_options machine; // the user's, which win over the trace's
    const known_list *known;        // may be NULL
    bool extend;                    // add the closing probes, as a worker does
    double patience;                // see run_request

    struct run_result result;
    struct tolerance tolerance; // what stands in front of the finding
    bool retimed;               // the finding shows only with its moments moved
    struct opinion opinion;
    json_t *narration;      // of the finding's steps
    struct finding refuted; // if the opinion says so
};

// Opens the back end for the trace and boots it. That is the one that the user or the trace names;
// failing that the host, and if that cannot run the kernel or is not fit for it, the image. NULL
// with VERDICT_ERROR if there is none.
const struct kernel_profile *examine_open(struct examination *examination);

// The request that gives the present result again.
struct run_request examine_request(const struct examination *examination);

// Runs the trace, and then does what examine_pursue does.
enum verdict examine_run(struct examination *examination);

// Goes on from the result of a first run. A finding's trace is searched for that finding, and a
// known finding for others behind it. A trace that the host cannot judge goes to the image. One
// that did not really run is VERDICT_ABANDONED.
enum verdict examine_pursue(struct examination *examination);

// Asks the image about a finding. One that is refuted gives way to the image's own, or to a pass.
// The finding that stays gets its suspects and its narration.
enum verdict examine_confirm(struct examination *examination);

// The record of the finding.
json_t *examine_record(const struct examination *examination);

// The record of a refuted finding, with the field "difference".
json_t *examine_refutation(const struct examination *examination);

void examine_free(struct examination *examination);
