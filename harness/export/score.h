// A witness as what the conductor of guest/program.c and its processes must do. The names in it are
// those of guest/step.h.
#pragma once

#include "export/witness.h"

enum {
    SCORE_CONDUCTOR = -1,
    SCORE_FILE_LIMIT = 200 << 10, // xv6's largest file is not much more
};

// A process, from its fork to its end. The first is p0.
struct player {
    int parent;    // or SCORE_CONDUCTOR
    unsigned pipe; // 0 while it has done nothing
    bool ended;
};

struct score_line {
    int player, child;         // the child is that of a FORK
    const char *action, *call; // `call` follows SYS_, or is NULL
    const char *want;
    uint32_t count, value;
    uint64_t arguments[3];   // those of a FORK or an EXEC are left to the layout
    const struct step *step; // to print; NULL for a line that only serves another
    uint64_t touched, touched_size;
    bool writes;

    // EXEC.
    struct text head, strings; // `head` is empty for the usual image
    unsigned string_count;
    int file_size;
};

// All zeroes is an empty one.
struct score {
    VECTOR(struct score_line) lines;
    VECTOR(struct player) players;
};

// Runs the witness on the open kernel, which must be unchecked, and writes down what happens. The
// lines point into its trace.
bool score_record(struct score *score, struct runner *runner, const struct witness *witness,
                  struct text *error);
void score_free(struct score *score);
