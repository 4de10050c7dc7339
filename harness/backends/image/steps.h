// What each operation is in terms of system calls.
#pragma once

#include "backends/image/calls.h"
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
};

struct binding {
    // Fills in the request. False if there is no trap to make, and then the reply is final.
    bool (*before)(struct image *image, struct errand *errand);
    // Fills in the reply, if the subject has come back. Both may be NULL.
    void (*after)(struct image *image, struct errand *errand);
    // Tidies up, whether it has or not.
    void (*finish)(struct image *image, struct errand *errand);
};

// NULL for an operation that no image has.
const struct binding *steps_binding(enum operation operation);

// After an exec that returned.
void steps_describe_exec(struct image *image, struct user *user, struct kernel_reply *reply);
