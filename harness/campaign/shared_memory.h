// The memory that a campaign's supervisor shares with its workers. Nothing in it is locked, so any
// process may die at any moment, and nothing in it needs the disk.
#pragma once

#include "campaign/coverage.h"
#include "campaign/engine.h"
#include "campaign/packed.h"
#include "campaign/tally.h"
#include "trace/mutate.h"

#include <limits.h>

enum {
    PLAN_IMAGE_LIMIT = 64,
    CORPUS_LIMIT = 30000, // files in a campaign's corpus
    REMARK_LIMIT = 16,
    FATAL_CASE_LIMIT = 8,
};

// Written before the first worker starts.
struct plan {
    char library[PATH_MAX], folder[PATH_MAX];
    struct kernel_profile profile; // without its strings
    struct machine_options chosen; // by the user
    bool shipped_seeds;
    bool first; // the campaign ends at its first finding
    unsigned image_count;
    char images[PLAN_IMAGE_LIMIT][NAME_MAX + 1];
};

enum remark_kind {
    REMARK_ABANDONED, // cases ended without a verdict
    REMARK_WARNING,   // the campaign goes on, but worse
    REMARK_ERROR,     // it cannot end with a clean bill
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
    bool table_level;
    struct moment moment;
    struct packed_case content;
};

// One worker's part. It outlives the worker's process.
struct slot {
    // The supervisor sets these before each start.
    _Alignas(128) uint64_t seed;
    uint64_t quota; // cases
    enum engine engine;

    _Atomic uint64_t cases;
    uint64_t steps, unsupported, failing_cases, racing_cases;
    uint64_t engines[ENGINE_BOTH], modes[MODE_COUNT]; // cases
    uint64_t outcomes[OPERATION_COUNT][OUTCOME_COUNT];
    struct remark remarks[REMARK_LIMIT];
    struct mailbox mailbox;

    // Under AFL++ a worker is two processes that take turns. They share these.
    struct mutator mutator;
    struct kernel_profile profile;  // of the machine that ran the last case
    struct machine_options machine; // for new cases
    uint64_t bred;
    struct packed_case offer;
    double afl_seconds;        // the CPU time of afl-fuzz itself
    struct tally corpus_files; // by the hash of their names: those that the engine was given

    struct packed_case running;                          // its size is 0 between cases
    uint64_t fatal_cases[FATAL_CASE_LIMIT], fatal_count; // hashes of those that a worker died in
};

struct shared_memory {
    size_t layout; // of the build that made it
    int identifier;
    unsigned slot_count;
    struct plan plan;
    double started;       // by clock_seconds
    _Atomic bool resting; // workers leave the cores to a case that may end the campaign
    _Atomic uint32_t corpus_count;
    struct coverage_total coverage;
    struct tally findings;
    struct slot slots[];
};

struct shared_memory *shared_create(unsigned slot_count);
void shared_destroy(struct shared_memory *shared);

// The NAME=VALUE that tells a worker the shared memory and its slot. The caller frees it.
char *shared_variable(const struct shared_memory *shared, unsigned slot);

// For workers. It ends the program if no campaign started it.
struct shared_memory *shared_attach(struct slot **slot);

uint64_t shared_cases(const struct shared_memory *shared);

// Copies the profile without its strings, which mean nothing in another process.
void shared_copy_profile(struct kernel_profile *copy, const struct kernel_profile *profile);

// Counts a remark. Past the limit, the last place counts all that are new.
void shared_remark(struct slot *slot, enum remark_kind kind, const char *text);
