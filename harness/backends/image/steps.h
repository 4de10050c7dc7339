// What each operation is in terms of system calls.
#pragma once

#include "backends/image/calls.h"
#include "backends/image/files.h"
#include "backends/image/hooks.h"
#include "interface/backend.h"

// A job on its way. It has one trap that counts, in which allocations may fail and harts may be
// switched. What comes before and after that is vmfuzz's own business.
struct errand {
    struct job *job;
    struct user *subject;
    struct user *caller; // who makes the trap; the subject unless `before` says otherwise
    struct request request;

    struct user *child;
    struct channel *channel;
    size_t length;
    uint8_t covered[FILES_PATH_SIZE]; // bytes of the subject's that a path has taken the place of
};

struct routine {
    // Fills in the request. False if there is no trap to make, and then the reply is final.
    bool (*before)(struct image *image, struct errand *errand);
    // Fills in the reply, if the subject has come back. It may be NULL.
    void (*after)(struct image *image, struct errand *errand);
    // Tidies up, whether or not the subject has come back. It may be NULL.
    void (*finish)(struct image *image, struct errand *errand);
};

// For `before`.
static inline bool steps_skip(struct errand *errand)
{
    errand->job->reply.outcome = OUTCOME_SKIPPED;
    return false;
}

// NULL for an operation that no image has.
const struct routine *steps_routine(enum operation operation);

// After an exec that returned.
void steps_describe_exec(struct image *image, struct user *user, struct kernel_reply *reply);
