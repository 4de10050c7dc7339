// The memory that a campaign's supervisor shares with its workers. Nothing in it is locked, so any
// process may die at any moment, and nothing in it needs the disk.
#pragma once

#include "campaign/coverage.h"
#include "campaign/engine.h"
#include "campaign/packed.h"
#include "campaign/tally.h"
#include "check/finding.h"
#include "trace/mutate.h"

#include <limits.h>

#define CORPUS_IMAGE_PREFIX "image-" // of the files that the image's workers save

enum {
    PLAN_IMAGE_LIMIT = 64,
    CORPUS_LIMIT = 30000, // files in a campaign's corpus
    REMARK_LIMIT = 16,
    FATAL_CASE_LIMIT = 8,
};

// The kernel as one back end has it. It is written before that back end's first worker starts.
struct target {
    char path[PATH_MAX];           // for run_open
    char replay_path[PATH_MAX];    // findings are confirmed on the build that replays them
    struct kernel_profile profile; // without its strings
    bool varies, has_opensbi; // whether it is tried on many machines, and if so on that firmware
};

// The rest is written before any worker starts.
struct plan {
    struct target targets[BACKEND_COUNT];
    bool takes_all[BACKEND_COUNT]; // of the corpus, also what the other back end has saved
    char folder[PATH_MAX];
    struct machine_options chosen; // by the user
    bool shipped_seeds;
    bool first; // the campaign ends at its first finding
    unsigned image_count;
    char images[PLAN_IMAGE_LIMIT][NAME_MAX + 1];
};

enum remark_kind {
    REMARK_ABANDONED, // cases ended without a verdict
    REMARK_WARNING,   // the campaign goes on, but worse
    REMARK_ERROR,     // its verdict cannot be clean
};

// Something that the user must hear of, and how often it happened.
struct remark {
    _Atomic uint64_t count;
    enum remark_kind kind;
    char text[1024];
};

struct packed_case {
    size_t size;
    uint8_t bytes[PACKED_LIMIT];
};

// When a worker met a finding.
struct moment {
    double seconds;     // since the workers began
    double cpu_seconds; // of that worker
    uint64_t cases;     // of all workers
};

// A case that a worker wants confirmed.
struct mailbox {
    _Atomic bool full;
    char name[160]; // record_name of its finding; empty if it ended a worker
    enum rule rule;
    char function[NAME_LIMIT];
    bool table_level;
    struct moment moment;
    struct packed_case content;
};

// One worker's part. It outlives the worker's process.
struct slot {
    // The supervisor sets these before each start.
    _Alignas(128) uint64_t seed;
    enum engine engine;
    enum backend_choice backend;

    // And these at any time.
    _Atomic uint64_t quota; // cases
    _Atomic bool paused;

    _Atomic uint64_t cases;
    uint64_t steps, unsupported, failing_cases, abandoned_cases, racing_cases;
    uint64_t evictions, unjudged;
    uint64_t engines[ENGINE_BOTH], modes[MODE_COUNT]; // cases
    uint64_t outcomes[OPERATION_COUNT][OUTCOME_COUNT];
    struct remark remarks[REMARK_LIMIT];
    struct mailbox mailbox;

    // Under AFL++ a worker is two processes that take turns. They share these.
    struct mutator mutator;
    struct kernel_profile profile;  // of the machine that ran the last case
    struct machine_options machine; // for new cases
    uint64_t machine_since;         // the count of cases when it was chosen
    struct packed_case offer;
    double afl_seconds;        // the CPU time of afl-fuzz itself
    struct tally corpus_files; // by the hash of their names: those that the engine was given

    struct packed_case running;                          // its size is 0 between cases
    uint64_t fatal_cases[FATAL_CASE_LIMIT], fatal_count; // hashes of those that a worker died in
};

struct shared_memory {
    size_t layout; // of the build that made it
    int identifier;
    unsigned core_count, slot_count; // a slot for each core and back end, the host's first
    struct plan plan;
    double started;       // by clock_seconds
    _Atomic bool resting; // workers leave the cores to a case that may end the campaign
    _Atomic uint32_t corpus_count;
    char build_line[200]; // the last that the image's build has printed
    struct coverage_total coverage[BACKEND_COUNT];
    struct tally findings;
    struct slot slots[];
};

struct shared_memory *shared_create(unsigned core_count);
void shared_destroy(struct shared_memory *shared);

// The NAME=VALUE that tells a worker the shared memory and its slot. The caller frees it.
char *shared_variable(const struct shared_memory *shared, unsigned slot);

// For workers. It ends the program if no campaign started it.
struct shared_memory *shared_attach(struct slot **slot);

// The `core_count` slots of a back end.
static inline struct slot *shared_slots(struct shared_memory *shared, enum backend_choice backend)
{
    return shared->slots + (backend == BACKEND_IMAGE ? shared->core_count : 0);
}

uint64_t shared_cases(const struct shared_memory *shared);
uint64_t shared_cases_on(const struct shared_memory *shared, enum backend_choice backend);

// The edges that the host has reached, or if it has run no case, the image.
unsigned shared_edges(const struct shared_memory *shared);

// Copies the profile without its strings, which mean nothing in another process.
void shared_copy_profile(struct kernel_profile *copy, const struct kernel_profile *profile);

// Counts a remark. Past the limit, the last place counts all that are new.
void shared_remark(struct slot *slot, enum remark_kind kind, const char *text);
