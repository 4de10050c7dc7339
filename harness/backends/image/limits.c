#include "backends/image/limits.h"

#include "backends/image/ask.h"
#include "backends/image/image.h"
#include "backends/image/seats.h"
#include "base/random.h"

#include <string.h>

enum {
    EXECS_COMPARED = 4,
    DISK_WANTED = 160 << 10,
    DISK_MARGIN = 16 << 10,
    // Kernels that give each process a table of their own keep devices and mappings from here on.
    GROWTH_WANTED = 32 << 20,
    METHOD = 3, // changes when the same image would give other limits
};

static bool fill_disk(struct image *image, struct user *keeper)
{
    static const uint8_t bytes[USER_BUFFER_SIZE];
    uint64_t *room = &image->limits.disk_room, written = 0;
    *room = 0;
    int descriptor = !image->calls.lacks_disk
                         ? files_open(image, keeper, "/filler", calls_create_flags(&image->calls))
                         : -1;
    while (descriptor >= 0 && written < DISK_WANTED + DISK_MARGIN &&
           files_write(image, keeper, descriptor, bytes, sizeof bytes))
        written += sizeof bytes;
    *room = written - MINIMUM(written, DISK_MARGIN);
    return true;
}

static bool refuses_growth(struct image *image, struct user *user)
{
    struct allowance *allowance = image->machine.hart->allowance;
    uint64_t change = image->limits.largest_growth - user->size;
    allowance->starved = false;
    return calls_make(image, user, &(struct request){CALL_SBRK, {change, image->calls.lazy}}) &&
           user->result == -1 && !allowance->starved;
}

// Some kernels allow a process only so many pages.
static void learn_growth(struct image *image, struct user *first)
{
    uint64_t *largest = &image->limits.largest_growth;
    for (*largest = GROWTH_WANTED; *largest > first->size && calls_has(&image->calls, CALL_SBRK) &&
                                   habits_try(image, refuses_growth, first);)
        *largest = frame_down(*largest / 4 * 3);
}

// Time passes between the execs, since many kernels seed their random numbers with it.
static bool varies_layout(struct image *image, struct user *first, const char *path)
{
    struct moment moment;
    struct user before = *first;
    bool varies = false;
    moment_try(image, &moment);
    for (unsigned i = 0;
         i < EXECS_COMPARED && !varies && seats_vacate(image, 0, false) &&
         files_exec(image, first, path) && calls_learn_size(image, first, first->sp);
         i++)
        varies = first->pc != before.pc || first->sp != before.sp || first->size != before.size;
    moment_discard(image, &moment);
    return varies;
}

// The last word is a hash of the others and of the machine, so a damaged file is never believed.
struct record {
    struct limits limits;
    uint64_t check;
};

static uint64_t machine_key(struct image *image)
{
    const struct machine_options *options = &image->profile->options;
    uint64_t key = description_launch(image->description, options)->hash;
    return hash_mix(hash_mix(hash_mix(key, options->ram), options->harts),
                    options->strict << 8 | METHOD);
}

void limits_learn(struct image *image, struct user *first, const char *path)
{
    struct text contents = {0}, ignored = {0};
    struct record record = {0};
    uint64_t key = machine_key(image);
    char *file = text_format("%s.limits-%016lx", image->path, key);
    if (file_read(file, sizeof record, &contents, &ignored) && contents.length == sizeof record)
        memcpy(&record, contents.bytes, sizeof record);
    if (record.check != hash_bytes(key, &record.limits, sizeof record.limits)) {
        habits_try(image, fill_disk, image->users.all);
        learn_growth(image, first);
        image->limits.varies_layout = path && varies_layout(image, first, path);
        capacity_learn(image, first, &image->limits.capacities);
        record =
            (struct record){image->limits, hash_bytes(key, &image->limits, sizeof image->limits)};
        file_write(file, &record, sizeof record, &ignored);
    }
    image->limits = record.limits;
    image->files.used = 0;
    if (image->limits.capacities.ballast)
        ask_take_frames(image, first, image->limits.capacities.ballast);
    text_free(&contents);
    text_free(&ignored);
    free(file);
}
