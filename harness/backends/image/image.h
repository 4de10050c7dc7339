// All that the image back end owns, for the files of this folder. Most members are declared in
// the header of the same name.
#pragma once

#include "backends/image/allocator.h"
#include "backends/image/board.h"
#include "backends/image/calls.h"
#include "backends/image/channels.h"
#include "backends/image/crash.h"
#include "backends/image/description.h"
#include "backends/image/errands.h"
#include "backends/image/features.h"
#include "backends/image/files.h"
#include "backends/image/habits.h"
#include "backends/image/hooks.h"
#include "backends/image/kernel_file.h"
#include "backends/image/limits.h"
#include "backends/image/moment.h"
#include "backends/image/native.h"
#include "backends/image/objects.h"
#include "backends/image/profile.h"
#include "backends/image/races.h"
#include "backends/image/recording.h"
#include "backends/image/scrutiny.h"
#include "backends/image/slices.h"
#include "backends/image/turns.h"
#include "backends/image/users.h"
#include "backends/image/watch.h"
#include "machine/machine.h"

struct image {
    struct backend backend;
    struct machine machine;
    char *path; // of the description
    struct description *description;
    enum watching watching;
    const struct kernel_profile *profile; // the runner's, from the boot on
    struct kernel_file kernel_file;

    // These are set up by the boot, or last only for one job.
    struct board board;
    struct hooks hooks;
    struct crash crash;
    struct native native;
    struct allocator allocator;
    struct calls calls;
    struct habits habits;
    struct features features;
    struct limits limits;
    struct errands errands;
    struct races races;
    struct recording recording;
    struct slices slices;
    struct scrutiny scrutiny;
    struct objects objects;
    struct profile_words words;
    struct moment snapshot;

    // A snapshot keeps these.
    struct turns turns;
    struct open_calls open_calls;
    struct allocator_threads allocator_threads;
    struct channels channels;
    struct files files;
    struct watch watch;
    struct users users;
};

static inline struct image *image_of(const struct backend *backend)
{
    return (struct image *)backend;
}

static inline bool image_has_stopped(const struct image *image)
{
    return machine_has_incident(&image->machine);
}

// The hart that is running, or that ran last.
static inline unsigned image_hart(const struct image *image)
{
    return image->machine.hart->id;
}

static inline struct cpu_hart *image_registers(const struct image *image)
{
    return image->board.harts[image_hart(image)];
}

static inline void image_select_hart(struct image *image, unsigned hart)
{
    image->machine.hart = &image->machine.harts[hart];
}

// A register's value as an address, and the reverse. They differ only on RV32.
static inline uint64_t image_unsigned(const struct image *image, uint64_t value)
{
    return image->board.xlen == 32 ? (uint32_t)value : value;
}

static inline uint64_t image_signed(const struct image *image, uint64_t value)
{
    return image->board.xlen == 32 ? (uint64_t)(int32_t)value : value;
}

static inline uint64_t image_register(const struct image *image, unsigned number)
{
    return image_unsigned(image, image_registers(image)->x[number]);
}

// Translates as user mode would with this table, except that a clear A or D bit is no fault.
static inline enum mmu_fault image_translate(struct image *image, uint64_t root, uint64_t address,
                                             enum access access, struct translation *translation)
{
    struct mmu mmu = machine_mmu(&image->machine, root);
    mmu.traps_on_clear = false;
    return mmu_translate(&mmu, address, access, translation);
}

// Ends the case with no verdict, and returns false.
static inline bool image_give_up(struct image *image, const char *reason)
{
    incident_note(&image->machine.incident, INCIDENT_UNSUPPORTED, 0, "%s", reason);
    return false;
}
