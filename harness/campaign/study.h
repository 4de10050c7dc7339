// What a campaign learns of a kernel before any worker starts on it, by booting it once. The host's
// build is studied at once. The image's build takes long, so a child does all that meanwhile.
#pragma once

#include "campaign/builds.h"
#include "campaign/shared_memory.h"

#include <jansson.h>
#include <sys/types.h>

// Fills the plan's target for the host, and returns the facts about it. They are "error" if it does
// not build or boot. Otherwise they are the profile's fields of a summary, "edge_count", any
// "unfit", and "stuck" if the boot breaks a rule so badly that no step can run.
json_t *study_host(const struct kernel_choice *choice, struct plan *plan);

// All zeroes is one that has not started.
struct image_study {
    pid_t child;
    int answer;
};

void study_start_image(struct image_study *study, const struct kernel_choice *choice,
                       struct shared_memory *shared);

// The image's facts, once; NULL while the child is at work.
json_t *study_poll_image(struct image_study *study);

// Ends the child and all that it has started, if it is still at work.
void study_cancel(struct image_study *study);
