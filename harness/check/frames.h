// Frames against their uses: none free while in use, shared unsafely, or lost. Each check returns
// false with evidence if a rule is broken.
//
// What the machine believes about a user's allocator is only a guess, so the allocator itself is
// asked before anything is reported.
#pragma once

#include "check/checker.h"

bool frames_check_uses(struct checker *checker);
bool frames_check_leaks(struct checker *checker);

// Empties the allocator, compares what it issues with each frame's state, and puts it all back.
bool frames_audit(struct checker *checker);

// After the boot of a kernel without `reported_pool`: learns which frames its allocator has.
bool frames_learn_pool(struct checker *checker);

// Whether the allocator really has a frame that seems free. If not, it is marked as issued.
bool frames_confirm_free(struct checker *checker, struct frame *frame);

static inline bool frames_is_really_free(struct checker *checker, struct frame *frame)
{
    return frame->state == FRAME_FREE && frames_confirm_free(checker, frame);
}

// As the back end's `ask_allocator`.
static inline bool frames_ask(struct checker *checker, const struct frame *wanted, size_t limit)
{
    return checker->backend->can_ask_allocator &&
           checker->backend->methods->ask_allocator(checker->backend, wanted, limit);
}

// The allocator needed something that the back end lacks. The case ends with no evidence.
static inline bool frames_went_unanswered(const struct checker *checker)
{
    return checker->machine->incident.kind == INCIDENT_UNSUPPORTED;
}
