// The emulated machine and all that it has seen the kernel do. A back end owns one, and reports the
// kernel's accesses, fences and allocations to it. It knows RISC-V, and no kernel.
#pragma once

#include "machine/incident.h"
#include "machine/interleaving.h"
#include "machine/journal.h"
#include "machine/mmu.h"
#include "machine/pool.h"
#include "machine/ram.h"

struct hart {
    unsigned id;
    struct allowance *allowance; // of the job that it runs
    struct allocator_call allocator;
    uint64_t switched_at; // its count of instructions when it last wrote satp, if that is known
    site_t switched_by;   // and where
};

struct machine_plan {
    struct ram_plan ram;
    struct machine_options options; // with every field chosen
};

// All zeroes is a closed one.
struct machine {
    struct ram ram;
    struct hart *hart; // the one that is running
    uint64_t clock;    // ticks at fences, allocations and switches; never goes back
    bool concurrent;   // several harts are in the middle of their steps
    const struct geometry *geometry;
    bool strict;  // a clear A or D traps, and the instruction cache is not coherent
    bool refills; // the TLB reads the table again before it lets an access fault, as QEMU's does
    struct hart harts[HART_LIMIT];
    struct pool pool;
    struct tlb *tlb;
    struct frame *storing_to; // a table, by a store that the TLB has yet to read the result of
    struct journal journal;
    struct incident incident;
    struct interleaving interleaving;
    uint64_t work, work_limit; // in this case; see run_request.work_limit
    struct sites sites;
};

// Readies it for a boot: RAM is fresh, paging is off and hart 0 runs. It may be open already.
bool machine_open(struct machine *machine, const struct machine_plan *plan, struct text *error);
void machine_close(struct machine *machine);

// machine_restore returns to the last machine_snapshot.
void machine_snapshot(struct machine *machine);
void machine_restore(struct machine *machine);
// After a restore: gives back the memory that a big case needed.
void machine_trim(struct machine *machine);

// What machine_undo needs to take back all that happened since machine_try, apart from the incident
// and the pool's answers. Trials do not nest, and the TLB takes no notice of them.
struct machine_trial {
    uint64_t free_frames, budget;
    size_t stores;
};

struct machine_trial machine_try(struct machine *machine);
void machine_undo(struct machine *machine, struct machine_trial trial);

// Counts work that is about to be done. False, with an incident, if that is too much.
bool machine_spend(struct machine *machine, uint64_t work);

static inline bool machine_has_incident(const struct machine *machine)
{
    return machine->incident.kind != INCIDENT_NONE;
}

// The walker for a user's accesses under this root.
static inline struct mmu machine_mmu(struct machine *machine, uint64_t root)
{
    return (struct mmu){.geometry = machine->geometry,
                        .root = root,
                        .traps_on_clear = machine->strict,
                        .read = ram_load,
                        .context = &machine->ram};
}

// The last entry that a walk read, or 0; and the bytes that it covers.
static inline uint64_t translation_entry(const struct translation *translation)
{
    return translation->depth ? translation->path[translation->depth - 1].entry : 0;
}

static inline uint64_t translation_span(const struct geometry *geometry,
                                        const struct translation *translation)
{
    return geometry_span(geometry, geometry->levels - translation->depth);
}

// The frame that the table has for the address now, whatever its permissions; or NULL.
struct frame *machine_frame_at(struct machine *machine, uint64_t root, uint64_t address);

// Sets A or D as the hardware does, if the walk asks for that. Whoever wrote the entry stays its
// author.
void machine_update_entry(struct machine *machine, const struct translation *translation);

// An entry of the table whose bytes these are.
static inline uint64_t entry_in(const struct geometry *geometry, const uint8_t *bytes,
                                unsigned index)
{
    uint64_t wide;
    uint32_t narrow;
    if (geometry->entry_bytes == sizeof wide) {
        __builtin_memcpy(&wide, bytes + index * sizeof wide, sizeof wide);
        return wide;
    }
    __builtin_memcpy(&narrow, bytes + index * sizeof narrow, sizeof narrow);
    return narrow;
}

static inline unsigned entries_per_line(const struct geometry *geometry)
{
    return geometry->entry_bytes == sizeof(uint64_t) ? LINE_SIZE / 8 : LINE_SIZE / 4;
}
