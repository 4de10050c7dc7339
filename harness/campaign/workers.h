// A campaign's worker processes: started, watched, and replaced when they die or hang.
#pragma once

#include "campaign/progress.h"
#include "campaign/shared_memory.h"

#include <sys/types.h>

struct worker_process {
    pid_t process; // 0 while it is not running
    int output;
    struct text last_words;
    unsigned starts, failures; // the second counts deaths since it last ran a case
    uint64_t cases_at_start, cases_seen;
    double started, progressed, wanted, start_at;
};

// The caller sets the first part and zeroes the rest.
struct workers {
    struct shared_memory *shared;
    struct progress_line *progress;
    enum engine engine;
    uint64_t seed;
    double turn; // seconds that a lone worker spends with each of two engines
    char *scratch;

    struct worker_process *processes;
    unsigned deaths;
};

// Says what is missing if the engine cannot run here.
bool workers_has_engine(enum engine engine, struct text *error);

void workers_open(struct workers *workers);

// Call it often. It starts a worker for each slot that is not paused. Returns false if the workers
// cannot run at all.
bool workers_tend(struct workers *workers, struct text *error);

void workers_stop(struct workers *workers);

const char *engine_name(enum engine engine);
