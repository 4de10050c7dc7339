// One execution of a step: what the kernel is asked, what it owes, and what it answered.
#pragma once

#include "check/check.h"
#include "run/guest.h"
#include "run/image.h"

enum {
    BUFFER_MARGIN =
        2 * FRAME_SIZE,  // prepared beyond what a copy may reach, in case it goes too far
    PAGES_PER_UNIT = 48, // of work, in a loop that mostly finds nothing
};

enum duty {
    DUTY_SUCCEED, // unless an allocation fails
    DUTY_EITHER,
    DUTY_REFUSE,
    DUTY_PANIC,
};

struct promise {
    enum duty duty;
    enum kernel_error error; // that an exact kernel must refuse with, if it is not UNKNOWN
    const char *flaw;        // completes "accepted ..."
};

struct action {
    const struct step *step;
    const char *command;
    bool implied;     // the harness needs it for another step
    bool concurrent;  // other harts are running, so no rule can be checked yet
    bool unsupported; // the kernel has no such operation
    struct space *space, *other;

    struct kernel_call call;
    size_t buffer_size;
    struct promise promise;
    uint64_t pages;     // that the kernel may have to go through
    uint64_t work;      // that it will take besides, other than for allocations
    uint32_t situation; // for run_event.feature

    struct kernel_reply reply;
    bool answered; // by a REQUEST_STEP
    bool again;    // set by `conclude`: perform it once more after the checks

    // What each kind of step keeps between its phases.
    union {
        struct {
            uint64_t left;
            bool shrinks;
        } sbrk;
        struct {
            uint64_t length, written, string;
            struct reach reach;
        } copy;
        struct {
            unsigned faults;
            enum mmu_fault fault;
            bool spurious, done;
            struct tlb_change stale;
        } touch;
        struct {
            const struct image *image;
            uint64_t staged_at, staged_size, grown;
        } exec;
        struct {
            uint64_t from, to;
        } range;
    };
};

// The phases of an operation. All but `prepare` return false if the run must stop.
struct handler {
    // Fills in the call and the promise. False if the step is to be skipped.
    bool (*prepare)(struct action *action);
    // Runs kernel code, perhaps while other harts do. NULL makes the one call.
    bool (*perform)(struct action *action);
    // Judges the reply and brings the model up to date. It is not called after a panic.
    bool (*conclude)(struct action *action);
    // After the checks; may be NULL.
    bool (*finish)(struct action *action);
    bool atomic; // a failure leaves everything as it was
};

extern const struct handler sbrk_handler, fork_handler, exit_handler, sp_handler, exec_handler,
    touch_handler, copy_handler, string_handler, protect_handler, create_handler, map_handler,
    grow_handler, unmap_handler, table_copy_handler, table_free_handler, translate_handler,
    take_handler, reference_handler, pressure_handler, drain_handler;

// What every step of a run shares.
extern struct stage {
    const struct run_observer *observer;
    struct text *error; // set if an image cannot be read
    bool broken;        // it has been

    site_t failure, earlier_failure; // the last in this step, and in the steps before it
    uint64_t began_at;               // by the clock: the latest call
    bool plentiful;                  // pressure and fail= are ignored
    unsigned implied_at_stop;        // 1 + the implied operation in which the run stopped, or 0
} stage;

// Room for the longest copy and a margin. The host gives it pages only as they are used.
uint8_t *stage_buffer(unsigned hart_number);
void stage_free_buffers(void);

static inline bool stage_has_stopped(void)
{
    return evidence.found || incident.kind != INCIDENT_NONE || stage.broken;
}

// The way through a step, for those who run one. `round` counts its repeats from 0.
bool action_prepare(struct action *action, unsigned hart_number, unsigned round); // false: skipped
bool action_perform(struct action *action);
bool action_conclude(struct action *action);
bool action_check(bool failed);
bool action_complete(struct action *action); // all of the last three, until nothing is left to do
bool action_finish(struct action *action);
void action_tell_before(const struct action *action);
void action_tell_called(const struct action *action);

// For handlers. Runs a step of the same subject on the way to this one, free of pressure.
enum outcome action_imply(const struct action *action, enum operation operation,
                          struct space *space, uint64_t first, uint64_t second);

// The request is illegal. Returns whether the step can go ahead, which for a table needs a kernel
// that documents its errors.
bool action_refuse(struct action *action, enum kernel_error error, const char *flaw);

// Holds the outcome against the promise.
bool action_judge(struct action *action);

// Counts work that is about to be done. False if that is too much.
bool action_spend(uint64_t work);

// The pages that freeing or copying the whole space may make the kernel go through.
uint64_t action_span_of(const struct space *space);

static inline bool action_succeeded(const struct action *action)
{
    return action->reply.outcome == OUTCOME_OK;
}

static inline bool action_starved(const struct action *action)
{
    return harts[action->call.hart].allowance.starved;
}

// A number that tells apart sizes of very different kinds.
static inline unsigned action_size_class(uint64_t bytes)
{
    return (bytes > 0) + (bytes > FRAME_SIZE) + (bytes > 32 * FRAME_SIZE) + (bytes >= 2 << 20) +
           (bytes >= 1 << 30);
}
