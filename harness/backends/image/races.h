// The points at which the harts of a concurrent group can be switched out: the kernel's accesses
// to memory that other harts use too.
#pragma once

#include "machine/interleaving.h"

struct image;

enum {
    RACES_PLACES = 1 << 12
};

struct races {
    bool are_on;
    struct racer {
        struct job *job; // NULL if the hart has none, or has finished it
        unsigned switches_done;
        bool is_paused;               // just before a point, which it will come to again
        uint8_t visits[RACES_PLACES]; // by a hash of pc and sp
    } racers[HART_LIMIT];
};

static inline bool races_are_on(const struct races *races)
{
    return races->are_on;
}

void races_begin(struct image *image);
void races_add(struct image *image, unsigned hart, struct job *job);
void races_finish_hart(struct image *image, unsigned hart);
void races_end(struct image *image);

// Turns the points off for a while. races_resume takes what races_suspend returned.
bool races_suspend(struct image *image);
void races_resume(struct image *image, bool were_on);

// The rest is about the running hart. races_pause_at returns whether it must be switched out before
// this access. races_note_access is for an access that is no point of its own.
bool races_pause_at(struct image *image, enum touch kind, uint64_t physical, size_t length);
void races_note_access(struct image *image, enum touch kind, uint64_t physical, size_t length);
bool races_is_paused(const struct image *image);
// It is switched out because it waits for another.
void races_note_wait(struct image *image);
