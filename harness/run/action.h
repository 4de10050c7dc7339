// One execution of a step: what the kernel is asked, what it must do, and what it answered.
#pragma once

#include "check/survey.h"
#include "machine/user.h"
#include "run/runner.h"

enum {
    // This much is prepared beyond what a copy may reach, in case it goes too far.
    BUFFER_MARGIN = 2 * FRAME_SIZE,
    PAGES_PER_UNIT = 48, // of work, in a loop that mostly finds nothing
};

enum duty {
    DUTY_SUCCEED, // unless an allocation fails
    DUTY_EITHER,
    DUTY_OPEN, // it may refuse, and if it does not, nothing more is known
    DUTY_REFUSE,
    DUTY_PANIC,
};

struct promise {
    enum duty duty;
    enum kernel_error error; // that a kernel with `error_codes` must refuse with, unless UNKNOWN
    const char *flaw;        // completes "accepted ..."
};

// What a step may do to a range of its space, which matters to others that run at once.
struct claim {
    uint64_t from, to;
    bool reads, writes; // the bytes
    bool takes, gives;  // pages, or rights to them
};

struct action {
    // The first four are the runner's.
    struct runner *runner;
    struct checker *checker;
    const struct kernel_profile *profile;
    struct workspace *workspace; // NULL if it is implied
    const struct step *step;
    const struct meaning *meaning; // of its operation

    const char *command;
    bool implied;     // the harness needs it for another step
    bool concurrent;  // other harts are running, so no rule can be checked yet
    bool unsupported; // the kernel has no such operation
    bool unjudged;    // its outcome and its bytes depend on the order within its group
    bool has_rival;   // a step of its group runs in the same space
    bool answered;    // by a REQUEST_STEP
    bool again;       // set by `apply`: perform it once more after the checks

    struct task *task, *other;
    struct promise promise;
    struct claim claim;
    uint64_t pages;     // that the kernel may have to go through
    uint64_t work;      // that it will take besides, other than for allocations
    uint32_t situation; // for run_event.feature
    size_t table_pages; // that were linked when it began
    struct job job;

    // What each kind of step keeps between its phases.
    union {
        struct {
            uint64_t left;
            bool shrinks;
        } sbrk;
        struct {
            uint64_t length, written, string;
            struct reach reach;
            bool is_known; // the string, to its end
        } copy;
        struct user_access touch;
        struct {
            uint64_t staged_at, staged_size, grown, bad_address;
        } exec;
        struct {
            uint64_t from, to;
        } range;
    };
};

// The meaning of an operation, phase by phase. Only `prepare` is needed. `judge` and `verify`
// check the rules: they are left out of an unchecked run, and return false with evidence.
struct meaning {
    // Fills in the call and the promise. False if the step is to be skipped.
    bool (*prepare)(struct action *action);
    // Takes the place of the back end, for a step that is no call of the kernel.
    void (*perform)(struct action *action);
    // Compares the reply with the promise, and gives the model the bytes that were written. NULL
    // for action_judge. Neither this nor `apply` follows a documented panic.
    bool (*judge)(struct action *action);
    // Brings the model's tasks and regions up to date.
    void (*apply)(struct action *action);
    // Looks further, once the rules that hold between all steps have passed.
    bool (*verify)(struct action *action);
    // Undoes what `prepare` did to the process for the step's sake.
    void (*finish)(struct action *action);
    bool atomic; // a failure leaves everything as it was
};

// meanings.c gives each operation one of these.
const struct meaning *meaning_of(enum operation operation);

// The way through a step, for those who run one. Apart from action_prepare, those that return a
// bool return false if the run must stop.
void action_begin(struct action *action, struct runner *runner, const struct step *step);
// `repeat` counts the step's repeats from 0. False if it is skipped.
bool action_prepare(struct action *action, unsigned hart, unsigned repeat);
// Readies the job, which the caller then has the back end run.
bool action_launch(struct action *action);
// After the job is done.
bool action_conclude(struct action *action);
// The rules that hold between steps. `failed` is as for check_changes.
bool action_check(struct runner *runner, bool failed);
// All of the last three, alone on the machine, until nothing is left to do or the job is blocked.
// It also takes up a job that is.
bool action_complete(struct action *action);
void action_finish(struct action *action);

void action_tell_before(const struct action *action);
void action_tell_called(const struct action *action);

// For meanings. Runs a step on the way to this one, free of pressure.
enum outcome action_imply(const struct action *action, enum operation operation, struct task *task,
                          uint64_t first, uint64_t second);

// The request is illegal. Returns whether the step can go ahead, which for a table needs a kernel
// with `checked_requests`.
bool action_refuse(struct action *action, enum kernel_error error, const char *flaw);

// POSIX forbids the request, and the usual assignment says nothing of it.
void action_refuse_for_posix(struct action *action, const char *flaw);

// The kernel may refuse a request that it would otherwise have to grant.
static inline void action_excuse(struct action *action)
{
    if (action->promise.duty == DUTY_SUCCEED)
        action->promise.duty = DUTY_EITHER;
}

// The step is skipped, as the kernel has nothing for these operands. Returns false.
static inline bool action_lacks(struct action *action)
{
    action->unsupported = true;
    return false;
}

// Gives the call a buffer with room for any copy.
uint8_t *action_buffer(struct action *action);

// Compares the outcome with the promise.
bool action_judge(struct action *action);

// The pages that freeing or copying the subject's whole space may make the kernel go through.
uint64_t action_span(const struct action *action);

// The subject's, while it is alive.
static inline struct space *action_space(const struct action *action)
{
    return action->task->space;
}

static inline struct sharing *action_sharing(const struct action *action)
{
    return &action->runner->model.sharing;
}

static inline bool action_is_posix(const struct action *action)
{
    return action->profile->options.posix || action->profile->has.coherent_files;
}

// Whether the subject's end or exec might take other threads with it.
static inline bool action_endangers_threads(const struct action *action)
{
    return action_space(action)->tasks > 1 && !action->profile->sharing.threads_part;
}

static inline struct table *action_table(const struct action *action)
{
    return table_of(action->checker, action->task);
}

// The frame that the subject's table has for the address now, or NULL.
static inline struct frame *action_frame(const struct action *action, uint64_t address)
{
    return machine_frame_at(action->runner->machine, action_table(action)->root, address);
}

static inline uint64_t action_operand(const struct action *action, unsigned index)
{
    return action->job.call.operands[index];
}

static inline bool action_succeeded(const struct action *action)
{
    return action->job.reply.outcome == OUTCOME_OK;
}

static inline bool action_starved(const struct action *action)
{
    return action->job.allowance.starved;
}

// A number that tells apart sizes of very different kinds.
static inline unsigned action_size_class(uint64_t bytes)
{
    return (bytes > 0) + (bytes > FRAME_SIZE) + (bytes > 32 * FRAME_SIZE) + (bytes >= 2 << 20) +
           (bytes >= 1 << 30);
}
