// The back ends of a campaign: which have the kernel, which are fit to fuzz it, and what the user
// is told about that.
#pragma once

#include "campaign/claims.h"
#include "campaign/rota.h"
#include "campaign/study.h"

// The caller sets the first part, with the rota's limits, and zeroes the rest.
struct lineup {
    const struct kernel_choice *choice;
    struct shared_memory *shared;
    struct claim_queue *claims;
    struct progress_line *progress;
    struct rota rota;

    enum kernel_kind kind;
    json_t *facts[BACKEND_COUNT]; // see study.h; NULL until they are known
    struct image_study study;
    bool image_started;
};

// Studies the host's build, and starts on the image. False if it is plain that neither will do.
bool lineup_open(struct lineup *lineup, struct text *error);

// Call it often, also after the workers have stopped. False once it is plain that neither will do.
bool lineup_tend(struct lineup *lineup, struct text *error);

bool lineup_is_building(const struct lineup *lineup);

// Does without an image that is still being built.
void lineup_give_up_image(struct lineup *lineup);

// Sets the summary's fields about the kernel.
void lineup_summarize(const struct lineup *lineup, json_t *summary);

void lineup_close(struct lineup *lineup);
