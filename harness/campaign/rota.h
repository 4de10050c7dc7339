// Shares a campaign's cores between the host and the image. Each core has a slot for either, and
// the rota says which slots run and how many cases each is to reach.
#pragma once

#include "campaign/shared_memory.h"

enum standing {
    STANDING_ABSENT, // it has no part in the campaign, or has lost it
    STANDING_COMING, // it is being built, and its share is kept for it
    STANDING_READY,
};

// The caller sets the first part and zeroes the rest. The standings may change between calls.
struct rota {
    struct shared_memory *shared;
    double seconds;                // of the campaign; 0 for no limit
    uint64_t cases;                // likewise
    double time_share, case_share; // of the image, while the host has a part too
    enum standing standings[BACKEND_COUNT];

    double spent[BACKEND_COUNT]; // seconds, of all cores together
    unsigned running[BACKEND_COUNT];
    bool image_turn;
};

// Charges the time since the last call, and sets `quota` and `paused` in each slot.
void rota_tend(struct rota *rota, double elapsed);

// Whether no slot runs, since all that is left is the share of an image that is still being built.
bool rota_is_waiting(const struct rota *rota);

// Whether no slot has anything left to do.
bool rota_is_done(const struct rota *rota);
