// Runs traces on a kernel and checks every step. Each trace starts from the freshly booted kernel;
// a change of options boots it again.
#pragma once

#include "check/finding.h"
#include "interface/backend.h"
#include "machine/mmu.h"
#include "trace/trace.h"

enum checks {
    CHECKS_NONE, // only `=>` results, panics and crashes; for a VARIANT_PLAIN library
    CHECKS_STEP, // every rule after every step, on what the step changed
    CHECKS_FULL, // the same rules on everything, read afresh from RAM after every step
};

// A kernel, the machine under it and the checks on it. Only one may be open in a process.
struct runner;

// Opens a library from target_build or an image from description_make, or returns NULL with an
// error. It does not boot yet.
struct runner *run_open(const char *path, enum checks checks, struct text *error);
// The same on a back end that is open already, with the `watching` that these checks need. The
// runner then owns it.
struct runner *run_open_on(struct backend *backend, enum checks checks);
void run_close(struct runner *runner); // NULL is allowed

// A counter for each edge of the kernel's code, which the caller clears. There are none unless the
// kernel was built for fuzzing.
struct run_coverage {
    uint8_t *counters;
    size_t count;
};

struct run_coverage run_coverage(const struct runner *runner);
// An image needs no such build, and has counters from this call on.
void run_collect_coverage(struct runner *runner);

// With coverage: notes in `comparisons` what the kernel compares in steps, or with NULL no longer.
// The caller empties the list. A change may take as long as some hundred steps.
void run_listen(struct runner *runner, struct comparisons *comparisons);

// Sets the folder that gives `exec file:NAME` its meaning (see trace/command.h): a trace's own, or
// a campaign's. NULL, as at first, leaves only the programs that ship with vmfuzz.
void run_find_images_in(struct runner *runner, const char *folder);

// Boots with these options unless that is the current state, and returns the kernel's profile,
// valid until the next boot. NULL with an error (the panic, its place, what to do next) if it
// cannot. A rule broken during boot is no error: it is the finding, at step 0, of every trace that
// has no other.
const struct kernel_profile *run_boot(struct runner *runner, const struct machine_options *options,
                                      struct text *error);

// What happened in one execution of a step.
struct run_event {
    size_t index; // in the trace
    const struct step *step;
    enum outcome outcome;
    uint64_t value;          // the byte loaded, or the kernel's value
    uint32_t allocations;    // attempts, so fail= is useful from 1 to this
    uint32_t odd_allocation; // the last from a deeper call than the one before it, as for a table
    uint32_t switch_points;  // passed, if it ran concurrently
    uint32_t instructions;   // if the kernel `takes_interrupts`, so interrupt= is useful up to this
    bool starved;            // an allocation failed
    uint32_t feature;        // a hash of the situation in the model's terms, to guide fuzzing
};

// For those who follow a run: every member may be NULL.
struct run_observer {
    void *context;
    // A step is about to run with these operands, on this hart. Not called for a skipped step.
    void (*before)(void *context, const struct step *step, const struct kernel_call *call);
    // The kernel answered a REQUEST_STEP. A step may make none, one or several (an implied
    // uvmcreate comes first, and is exempt from pressure and fail=). `reply` has OUTCOME_PANIC if
    // undone. Each run starts with an implied call for the exec that made p0. The steps of a
    // concurrent group are all reported, one after another, once the group is over.
    void (*called)(void *context, const struct kernel_call *call, const struct kernel_reply *reply,
                   bool implied);
    // The step is over, and no rule was broken.
    void (*after)(void *context, const struct run_event *event);
};

struct run_request {
    struct machine_options options; // these win over the trace's own
    const struct run_observer *observer;

    // On a finding, run again with call stacks to name the guilty function and the source lines.
    bool describe;

    // If set, the run goes on past the last step with steps of its own that expose latent harm
    // (loads from pages that are not mapped, exits), and after a finding `extended` is the trace
    // with those steps.
    struct trace *extended;

    // Gives up, with VERDICT_ABANDONED, past this much work; 0 for no limit. A unit is about a
    // frame allocated, a page walked or a step, or 0.1 to 1 microsecond.
    uint64_t work_limit;

    // CPU seconds that a kernel call may take, beyond an allowance for the size of its request,
    // before it is an endless loop. 0 means 2 seconds.
    double patience;

    // On an image, `pressure` and `fail=` apply to a step only if the allocator also fails in it
    // when it is really as short of frames. It takes long, and is for confirming a finding.
    bool real_shortage;

    // With `describe`: the trace runs once more, and this is called from within the kernel at the
    // guilty store or the panic. Failing those, it is the last moment in the guilty function.
    void (*stop)(struct runner *runner);

    // The signatures of known findings, as a run without `describe` gives them. The run goes on
    // past those whose harm the model can live with.
    const uint64_t *tolerated;
    size_t tolerated_count;
};

enum verdict {
    VERDICT_PASSED,
    VERDICT_FINDING,
    VERDICT_ABANDONED, // too much work, or the kernel needs something unsupported (see `error`)
    VERDICT_ERROR,     // it does not boot, or an image cannot be read (see `error`)
};

// Zero it once; it may then be reused. `error` is the caller's to free.
struct run_result {
    enum verdict verdict;
    struct machine_options options; // those in force: store them in the trace to replay it
    uint64_t steps;                 // executed, counting repeats but not skipped ones
    uint64_t skipped, unsupported;  // skipped steps, and how many of those the kernel cannot do
    uint64_t unjudged;              // steps from the first that correct kernels may differ on
    uint64_t evictions;             // pages that were seen to leave a table, and not its process
    uint64_t work;                  // that was done
    uint64_t tolerated;             // steps in which a known finding was passed over
    bool over_limit;                // it was abandoned for wanting more
    struct finding finding;
    struct text error;
};

enum verdict run_trace(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, struct run_result *result);

// For a described finding that needs a race: makes its title and its clues those of the two
// accesses that do the harm. Its function stays.
void run_pin_race(struct runner *runner, const struct trace *trace,
                  const struct run_request *request, struct finding *finding);

// Adds the suspects to the finding that the trace has under this request, which must describe it.
// It runs some hundred neighbours of the trace, and reads the source in the kernel's folder.
void run_find_suspects(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, const char *folder,
                       struct finding *finding);

// For a debugger: the ELF file of an image, or NULL if the kernel runs as part of this process. The
// second is for an image, and from run_request.stop.
const char *run_image_file(const struct runner *runner);
void run_serve_debugger(struct runner *runner, int input, int output);

// A leaf entry of a live space.
struct run_mapping {
    uint64_t address, physical, size;
    uint64_t entry;
};

// Visits the space's leaves in ascending order, as they are now: during an observer's call, or
// after a run. Returns false if the space does not exist.
bool run_mappings(struct runner *runner, unsigned space,
                  void (*visit)(void *context, const struct run_mapping *mapping), void *context);

// Translates a user's access in the space as it is now. Returns false if the space does not exist.
bool run_translate(struct runner *runner, unsigned space, uint64_t address, enum access access,
                   struct translation *result);

struct run_frame {
    uint64_t address;
    bool free, table;
    unsigned mappings; // entries that map it, as of the last step that passed
};

// Visits, in no order, each of the allocator's frames that this trace has had to do with.
void run_frames(struct runner *runner, void (*visit)(void *context, const struct run_frame *frame),
                void *context);

// The bytes of one of those frames, until the next run.
const uint8_t *run_frame_bytes(struct runner *runner, uint64_t address);

// What the model promises a process about one address.
struct run_promise {
    unsigned must, may; // permissions
    uint64_t growth;    // that brings the address below the break, past which nothing is promised
    bool has_byte;      // it is readable and private, so run_model_bytes is binding
};

// These ask the model as it is now: during an observer's call, or after a run. The last two need a
// space that exists.
bool run_space_exists(struct runner *runner, unsigned space);
struct run_promise run_model_promise(struct runner *runner, unsigned space, uint64_t address);
void run_model_bytes(struct runner *runner, unsigned space, uint64_t address, uint8_t *bytes,
                     size_t length);

// The system call of the latest step that made one. Its number is 0 unless the kernel is an image.
struct system_call run_last_call(const struct runner *runner);

// After a files/wrong-bytes finding: what a correct kernel would have left.
struct run_file_fact {
    bool is_size; // else it is the byte at the offset
    uint64_t offset, least, most;
};
struct run_file_fact run_file_fact(const struct runner *runner);
