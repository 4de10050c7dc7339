// What a back end offers: one way of running a kernel on the emulated machine. The rest of the
// harness plays and judges steps through this alone. Freestanding.
#pragma once

#include "interface/kernel.h"

struct comparisons;
struct frame;
struct machine;
struct text;
struct user_access;
struct ways;

// A place in the kernel's code, or 0 for none. machine/site.h says more.
typedef uint32_t site_t;

// What one step may allocate, and what it did.
struct allowance {
    uint32_t fail_at; // the attempt that fails, counted from 1; or 0
    bool keeps_failing;
    bool exempt; // from both that and pressure

    uint32_t attempts;
    uint32_t deeper_attempt; // the last that came from a deeper call than the one before it
    uintptr_t last_depth;    // the stack pointer at the last attempt
    bool starved;
    site_t starved_at;
};

enum job_state {
    JOB_NEW,
    JOB_BLOCKED, // it waits in the kernel for something that only a later step can bring about
    JOB_DONE,    // the reply is filled in
    JOB_STOPPED, // the machine has an incident, which this job caused or ran into
    JOB_PAUSED,  // another job was stopped first
};

// One step as a back end carries it out: a call, or an access from user mode with its fault.
struct job {
    struct kernel_call call;
    size_t buffer_size;         // how much of the call's buffer the kernel may write
    size_t decisive_size;       // how much of a copy is enough to show its outcome
    uint64_t pages;             // that the kernel may have to go through, which may take it longer
    struct user_access *access; // for load, store and fetch; otherwise NULL
    struct allowance allowance;

    // In a concurrent group, it is switched out at these of its switch points, counted from 1.
    // Outside one, `switches` is NULL.
    const uint32_t *switches;
    unsigned switch_count;
    uint32_t switch_points; // how many it passed

    // For a back end that `takes_interrupts`: the timer fires after this many of the kernel's
    // instructions, or with 0 never.
    uint32_t interrupt_at;
    uint32_t instructions; // how many there were

    enum job_state state;
    struct kernel_reply reply;
};

// How closely the kernel's loads and stores are followed.
enum watching {
    WATCH_NOTHING,
    WATCH_CHANGES,    // all are seen, and a fill of a frame may be put off until something reads it
    WATCH_EVERYTHING, // all are seen and carried out at once
};

// What a kernel has only so much of, beside frames.
enum capacity {
    CAPACITY_OPEN_FILES,
    CAPACITY_SWAP, // in pages
};

// What a process put in its registers.
struct system_call {
    uint64_t number, arguments[6];
    uint8_t descriptors; // a bit for each argument that is one
};

struct backend;

struct backend_methods {
    void (*close)(struct backend *backend);

    // Fills the first part of the profile, and changes nothing else. False with an error if the
    // kernel cannot run with the options that the user chose.
    bool (*describe)(struct backend *backend, const struct machine_options *options,
                     struct kernel_profile *profile, struct text *error);
    // Opens the machine anew with the profile's options, boots every hart and fills the rest of the
    // profile. If the kernel has processes, `first` is the exec that makes p0. False with an error
    // if there is no such machine; a kernel that stops leaves an incident.
    bool (*boot)(struct backend *backend, struct kernel_profile *profile, struct job *first,
                 struct text *error);

    // Runs the jobs at once, each on the hart of its call, until all are done or blocked or one is
    // stopped. A job that was blocked may be given again, and goes on from where it was.
    void (*run)(struct backend *backend, struct job *const *jobs, unsigned count);
    // Runs one job and then takes back all that it did, apart from any incident. An access is tried
    // again after each fault.
    void (*attempt)(struct backend *backend, struct job *job);
    // Fills the pool's `answers` with what the allocator will issue, and changes nothing. It may
    // stop once `wanted`, if not NULL, is among them, or after `limit` answers. False if the
    // allocator cannot be asked, or if it breaks down, which is an incident.
    bool (*ask_allocator)(struct backend *backend, const struct frame *wanted, size_t limit);

    // How much less of this the kernel surely has than after the boot, for a caller that holds none
    // of it. It changes nothing. May be NULL.
    uint64_t (*lost_capacity)(struct backend *backend, enum capacity capacity);

    // `restore` takes the kernel and the machine back to the last `snapshot`. Blocked jobs are
    // gone.
    void (*snapshot)(struct backend *backend);
    void (*restore)(struct backend *backend);

    // Starts to count coverage, if the kernel need not be built for that. May be NULL.
    void (*collect_coverage)(struct backend *backend);

    // Starts or stops noting the ways through the kernel's code, unless it does so anyway.
    struct ways *(*watch_ways)(struct backend *backend, bool watches);

    // From now on notes what the kernel compares in steps, or with NULL no longer. It needs
    // coverage to be counted, and a change may take as long as some hundred steps.
    void (*listen)(struct backend *backend, struct comparisons *comparisons);

    // Talks to GDB about the running hart until GDB leaves. NULL if GDB can debug this process.
    void (*serve_debugger)(struct backend *backend, int input, int output);

    // Visits the kernel's variables that have been written since the snapshot.
    void (*visit_variables)(struct backend *backend,
                            void (*visit)(void *context, const uint8_t *bytes, size_t size),
                            void *context);
};

// Each back end's own structure begins with this.
struct backend {
    const struct backend_methods *methods;
    struct machine *machine;

    // Symbols: an ELF file with debugging information, in which a site's offsets count from `base`.
    // Code from source files with `glue` in their path is the back end's, and is never blamed;
    // it is NULL if there is none.
    struct {
        const char *path, *glue;
        uint64_t base;
        // The label that an address comes under, or NULL. The function itself may be NULL.
        const char *(*label)(const struct backend *backend, uint64_t address);
    } symbols;

    // Coverage: a counter for each edge of the kernel's code. There are none unless it was built
    // for fuzzing.
    struct {
        uint8_t *counters;
        size_t count;
    } coverage;

    // These hold after a boot.
    bool can_restore;       // if not, each trace needs a boot of its own
    bool can_ask_allocator; // `ask_allocator` is of use
    unsigned pointer_size;
    uint64_t pointer_offset; // a kernel's pointer to RAM, less the physical address

    // The call that the latest step made, on a back end that makes real ones; else all zeroes.
    struct system_call last_call;

    // These are the caller's.
    double patience;       // CPU seconds for a call of no particular size
    bool doubts_shortages; // see run_request.real_shortage
};
