// Plays scripts in QEMU, and compares. One QEMU of each word size serves them all.
#pragma once

#include "qemu/script.h"

enum agreement {
    AGREEMENT_FULL,
    AGREEMENT_BROKEN,
    AGREEMENT_UNKNOWN, // QEMU is missing, hung or gone
};

// Start it as all zeroes but for `patience`, which is passed to session_start.
struct replayer {
    double patience;
    struct session *sessions[2];

    // Totals.
    uint64_t boots, spaces;
    double seconds; // in the steps, by QEMU's clock: without boots, transfers and final mappings
};

// Plays the script's steps `repeat` times, compares the final mappings, and then confirms the
// panics that the host undid, which may add a caveat to the script. Unless all agree, `report` gets
// the first difference, in lines of which the first says where; or else the error.
enum agreement replay_script(struct replayer *replayer, struct script *script, uint64_t repeat,
                             struct text *report);

void replay_end(struct replayer *replayer);
