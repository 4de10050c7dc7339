#include "backends/image/races.h"

#include "backends/image/image.h"
#include "backends/image/stack.h"
#include "base/random.h"

enum {
    // A loop over every process, as in a wake-up, would otherwise have most of a step's points.
    VISIT_LIMIT = 6
};

void races_begin(struct image *image)
{
    struct machine *machine = &image->machine;
    machine->interleaving.accesses.count = machine->interleaving.pauses.count = 0;
    machine->concurrent = image->races.are_on = true;
    cpu_revoke_all(image->board.cpu);
}

void races_add(struct image *image, unsigned hart, struct job *job)
{
    image->races.racers[hart] = (struct racer){.job = job};
    job->switch_points = 0;
}

void races_finish_hart(struct image *image, unsigned hart)
{
    image->races.racers[hart].job = NULL;
}

void races_end(struct image *image)
{
    image->machine.concurrent = image->races.are_on = false;
    for (unsigned hart = 0; hart < HART_LIMIT; hart++) {
        image->races.racers[hart].job = NULL;
        image->races.racers[hart].is_paused = false;
    }
}

bool races_suspend(struct image *image)
{
    bool were_on = image->races.are_on;
    image->races.are_on = false;
    return were_on;
}

void races_resume(struct image *image, bool were_on)
{
    image->races.are_on = were_on;
    if (were_on)
        cpu_revoke_all(image->board.cpu);
}

void races_note_access(struct image *image, enum touch kind, uint64_t physical, size_t length)
{
    struct machine *machine = &image->machine;
    if (machine->sites.deep && image->races.racers[image_hart(image)].job)
        interleaving_add_access(
            &machine->interleaving,
            (struct touch_record){physical, length, stack_site(image), image_hart(image), kind});
}

static void note_pause(struct image *image, bool chosen)
{
    if (image->machine.sites.deep)
        interleaving_add_pause(&image->machine.interleaving, chosen, stack_site(image),
                               image_hart(image));
}

static bool is_point(struct image *image, struct racer *racer)
{
    const struct cpu_hart *registers = image_registers(image);
    uint64_t place = hash_mix(registers->pc, registers->x[CPU_SP] << 32 ^ registers->x[CPU_RA]);
    uint8_t *visits = &racer->visits[place % RACES_PLACES];
    if (*visits == VISIT_LIMIT)
        return false;
    ++*visits;
    return true;
}

static bool is_chosen(struct racer *racer)
{
    struct job *job = racer->job;
    job->switch_points++;
    if (racer->switches_done == job->switch_count ||
        job->switch_points < job->switches[racer->switches_done])
        return false;
    racer->switches_done++;
    return true;
}

bool races_pause_at(struct image *image, enum touch kind, uint64_t physical, size_t length)
{
    struct racer *racer = &image->races.racers[image_hart(image)];
    racer->is_paused =
        racer->job && !racer->is_paused && is_point(image, racer) && is_chosen(racer);
    if (racer->is_paused)
        note_pause(image, true);
    else
        races_note_access(image, kind, physical, length);
    return racer->is_paused;
}

bool races_is_paused(const struct image *image)
{
    return image->races.racers[image_hart(image)].is_paused;
}

void races_note_wait(struct image *image)
{
    if (image->races.racers[image_hart(image)].job)
        note_pause(image, false);
}
