#include "backends/image/moment.h"

#include "backends/image/image.h"

#include <string.h>

static void save(struct image *image, struct moment *moment)
{
    struct board *board = &image->board;
    size_t size = users_size(&image->users);
    cpu_revoke_stores(board->cpu);
    for (unsigned hart = 0; hart < board->hart_count; hart++)
        moment->registers[hart] = *board->harts[hart];
    moment->time = cpu_time(board->cpu);
    moment->devices = devices_snapshot(board->devices);
    memcpy(moment->harts, image->machine.harts, sizeof moment->harts);
    moment->running = image_hart(image);
    moment->turns = image->turns;
    moment->open_calls = image->open_calls;
    moment->allocator_threads = image->allocator_threads;
    moment->channels = image->channels;
    moment->files = image->files;
    moment->watch = image->watch;
    moment->object_changes = image->objects.changes.count;
    moment->users = memcpy(memory_resize(NULL, size, 1), &image->users, size);
}

// RAM is back already.
static void put_back(struct image *image, const struct moment *moment)
{
    struct board *board = &image->board;
    races_end(image);
    image->hooks.stopped_at = NULL;
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        image->slices.loans[hart].user = NULL;
    cpu_revoke_stores(board->cpu);
    cpu_set_time(board->cpu, moment->time);
    devices_restore(board->devices, moment->devices);
    for (unsigned hart = 0; hart < board->hart_count; hart++)
        *board->harts[hart] = moment->registers[hart];
    cpu_state_changed(board->cpu);
    memcpy(image->machine.harts, moment->harts, sizeof moment->harts);
    image_select_hart(image, moment->running);
    image->turns = moment->turns;
    image->open_calls = moment->open_calls;
    image->allocator_threads = moment->allocator_threads;
    image->channels = moment->channels;
    image->files = moment->files;
    image->watch = moment->watch;
    image->scrutiny.count = 0;
    objects_undo(image, moment->object_changes);
    memcpy(&image->users, moment->users, users_size(moment->users));
}

void moment_free(struct moment *moment)
{
    free(moment->devices);
    free(moment->users);
    moment->devices = moment->users = NULL;
}

void moment_snapshot(struct image *image)
{
    moment_free(&image->snapshot);
    machine_snapshot(&image->machine);
    objects_begin(image);
    save(image, &image->snapshot);
}

void moment_restore(struct image *image)
{
    machine_restore(&image->machine);
    put_back(image, &image->snapshot);
    crash_forget(&image->crash);
}

void moment_try(struct image *image, struct moment *moment)
{
    moment->trial = machine_try(&image->machine);
    save(image, moment);
}

void moment_undo(struct image *image, struct moment *moment)
{
    machine_undo(&image->machine, moment->trial);
    put_back(image, moment);
    moment_free(moment);
}

void moment_discard(struct image *image, struct moment *moment)
{
    moment_undo(image, moment);
    incident_clear(&image->machine.incident);
}
