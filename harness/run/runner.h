// All that a run owns, for the files of this folder.
#pragma once

#include "check/checker.h"
#include "run/program.h"
#include "run/run.h"
#include "run/tolerance.h"

enum {
    // A group has a step on each hart, and as many again may be blocked.
    WORKSPACE_LIMIT = 2 * HART_LIMIT
};

// What one step needs for as long as it is under way.
struct workspace {
    uint8_t *buffer; // for a copy; the host gives it pages only as they are used
    struct program program;
    struct text staged, overwritten; // exec's arguments in the process, and what was there before
    char flaw[96];
};

// A block that a trace has taken from the allocator. It stays known after its frames are freed.
struct block {
    uint64_t start, size; // size 0 if it never was
};

// The state that each trace starts from.
struct boot {
    bool done;
    bool takes_steps, has_finding; // at least one is true
    bool needs_plain_image;        // the kernel loads only the first segment of `default`
    struct finding finding;
    struct machine_options asked;
    struct job exec; // that made p0, if the kernel has processes
    struct task first;
    struct space first_space;
};

// The state of one trace.
struct playback {
    const struct run_observer *observer;
    struct text *error;              // set if a program cannot be read
    bool broken;                     // `error` has been set
    site_t failure, earlier_failure; // the last in this step, and in the steps before it
    size_t stores_before_call;       // the length of the journal when the latest call began
    bool judges;    // as the runner's, until the model cannot know what the kernel must do
    bool plentiful; // pressure and fail= are ignored
    struct circumstances circumstances; // of the step that is running, or in which the run stopped
    struct tolerance tolerance;
    unsigned loss_trials;
    uint64_t evictions;
    struct run_file_fact file_fact;
    struct block blocks[BLOCK_LIMIT];
};

struct runner {
    struct backend *backend;
    struct machine *machine; // the back end's
    bool judges;             // the rules are checked, and the model keeps bytes
    struct kernel_profile profile;
    struct process_layout layout;
    struct boot boot;
    struct playback playback;
    struct workspace workspaces[WORKSPACE_LIMIT];
    struct trace probes;
    char *image_folder;
    void (*stop)(struct runner *runner); // as in run_request
    uint64_t work_since_trim;
    struct checker checker;
    struct model model;
};

static inline bool runner_has_stopped(const struct runner *runner)
{
    return runner->checker.evidence.found || machine_has_incident(runner->machine) ||
           runner->playback.broken;
}

// The task begins anew, in an empty space for which the kernel has this root.
struct space *runner_start_task(struct runner *runner, struct task *task, uint64_t root);
void runner_end_task(struct runner *runner, struct task *task);

// The kernel has done something that correct kernels do in different ways. For the rest of the
// trace, only what the machine sees for itself is a finding, such as a panic.
void runner_stop_judging(struct runner *runner);

// boot.c: boots the kernel unless it has these options already. False with an error if it cannot.
bool boot_with(struct runner *runner, const struct machine_options *options, struct text *error);
// The machine and the model as they were after the boot.
void boot_restore(struct runner *runner);
