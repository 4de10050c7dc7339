// The state of an image at one moment, to go back to.
#pragma once

#include "backends/image/allocator.h"
#include "backends/image/channels.h"
#include "backends/image/files.h"
#include "backends/image/turns.h"
#include "backends/image/watch.h"
#include "machine/devices/devices.h"
#include "machine/machine.h"

struct moment {
    struct cpu_hart registers[HART_LIMIT];
    uint64_t time;
    struct devices_snapshot *devices;
    struct hart harts[HART_LIMIT];
    unsigned running;
    struct machine_trial trial;

    struct turns turns;
    struct open_calls open_calls;
    struct allocator_threads allocator_threads;
    struct channels channels;
    struct files files;
    struct watch watch;
    size_t object_changes;
    void *users;
};

// The state that every trace starts from.
void moment_snapshot(struct image *image);
void moment_restore(struct image *image);
void moment_free(struct moment *moment);

// A trial, as machine.h has them: all is undone but the incident.
void moment_try(struct image *image, struct moment *moment);
void moment_undo(struct image *image, struct moment *moment);
// Like moment_undo, but it clears the incident too.
void moment_discard(struct image *image, struct moment *moment);
