// A campaign's worker processes: started, watched, and replaced when they die or hang.
#pragma once

#include "campaign/board.h"

#include <sys/types.h>

struct crew_member {
    pid_t process; // 0 while it is not running
    int output;
    struct text last_words;
    unsigned starts, failures; // the second counts deaths since it last ran a case
    uint64_t cases_at_start, cases_seen;
    double started, progressed, start_at;
};

// The caller sets the first part and zeroes the rest.
struct crew {
    struct board *board;
    enum engine engine;
    uint64_t seed, cases; // 0 cases means no limit
    double turn;          // seconds that a lone worker spends with each of two engines
    char *scratch;

    struct crew_member *members;
    unsigned deaths;
};

// Says what is missing if the engine cannot run here.
bool crew_has_engine(enum engine engine, struct text *error);

void crew_start(struct crew *crew);

// Call it often. Returns false if the workers cannot run at all.
bool crew_tend(struct crew *crew, struct text *error);

// Whether all have run their share of `cases`.
bool crew_is_finished(const struct crew *crew);

void crew_stop(struct crew *crew);

const char *engine_name(enum engine engine);
