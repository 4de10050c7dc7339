#include "machine/machine.h"

#include "machine/tlb.h"

#include <string.h>

static void start_case(struct machine *machine)
{
    machine->hart = machine->harts;
    machine->concurrent = machine->pool.asking = false;
    machine->pool.budget = PRESSURE_OFF;
    machine->pool.free_frames = machine->pool.free_at_start;
    machine->journal.stores.count = machine->journal.count_at_start;
    machine->work = 0;
    machine->work_limit = UINT64_MAX;
    incident_clear(&machine->incident);
}

bool machine_open(struct machine *machine, const struct machine_plan *plan, struct text *error)
{
    if (!ram_open(&machine->ram, &plan->ram, error))
        return false;
    machine->geometry = geometry_of(plan->options.mode);
    machine->strict = plan->options.strict;
    machine->refills = false;
    for (unsigned i = 0; i < HART_LIMIT; i++)
        machine->harts[i] = (struct hart){.id = i};
    machine->pool = (struct pool){.booting = true,
                                  .tracks_frames = true,
                                  .free_at_start = ram_count_free(&machine->ram),
                                  .answers = machine->pool.answers};
    machine->journal.count_at_start = 0;
    machine->journal.keeps_unissued = false;
    machine->journal.keeps_all = plan->ram.watching == WATCH_EVERYTHING;
    start_case(machine);
    tlb_open(machine, plan->options.asids);
    return true;
}

void machine_close(struct machine *machine)
{
    ram_close(&machine->ram);
    tlb_close(machine);
    VECTOR_FREE(&machine->pool.answers);
    VECTOR_FREE(&machine->journal.stores);
    VECTOR_FREE(&machine->interleaving.accesses);
    VECTOR_FREE(&machine->interleaving.pauses);
    VECTOR_FREE(&machine->sites.stacks);
    *machine = (struct machine){0};
}

void machine_snapshot(struct machine *machine)
{
    tlb_snapshot(machine);
    ram_snapshot(&machine->ram);
    machine->pool.free_at_start = machine->pool.free_frames;
    machine->journal.count_at_start = machine->journal.stores.count;
}

void machine_restore(struct machine *machine)
{
    ram_restore(&machine->ram);
    tlb_restore(machine);
    start_case(machine);
}

void machine_trim(struct machine *machine)
{
    struct journal *journal = &machine->journal;
    journal->stores.capacity = journal->stores.count + 1;
    journal->stores.items = memory_resize(journal->stores.items, journal->stores.capacity,
                                          sizeof *journal->stores.items);
    tlb_trim(machine);
}

struct machine_trial machine_try(struct machine *machine)
{
    tlb_finish_store(machine);
    ram_try(&machine->ram);
    return (struct machine_trial){machine->pool.free_frames, machine->pool.budget,
                                  machine->journal.stores.count};
}

void machine_undo(struct machine *machine, struct machine_trial trial)
{
    ram_undo(&machine->ram);
    machine->pool.free_frames = trial.free_frames;
    machine->pool.budget = trial.budget;
    machine->journal.stores.count = trial.stores;
}

bool machine_spend(struct machine *machine, uint64_t work)
{
    if (machine->work + work > machine->work_limit) {
        incident_note(&machine->incident, INCIDENT_TOO_MUCH_WORK, 0, "too much work");
        return false;
    }
    machine->work += work;
    return true;
}

struct frame *machine_frame_at(struct machine *machine, uint64_t root, uint64_t address)
{
    struct mmu mmu = machine_mmu(machine, root);
    struct translation translation;
    mmu_translate(&mmu, address, ACCESS_LOAD, &translation);
    uint64_t entry = translation_entry(&translation);
    if (!entry_is_leaf(entry))
        return NULL;
    return ram_frame(&machine->ram,
                     entry_physical(entry) +
                         address % translation_span(machine->geometry, &translation));
}

void machine_update_entry(struct machine *machine, const struct translation *translation)
{
    if (!translation->update)
        return;
    uint64_t place = translation->path[translation->depth - 1].address;
    size_t offset = frame_offset(place), size = machine->geometry->entry_bytes;
    tlb_finish_store(machine);
    memcpy(ram_write(&machine->ram, ram_frame(&machine->ram, place), lines_of(offset, size)) +
               offset,
           &translation->update, size);
}
