#include "backends/image/boot.h"

#include "backends/image/clock.h"
#include "backends/image/conventions.h"
#include "backends/image/family.h"
#include "backends/image/heritage.h"
#include "backends/image/image.h"
#include "backends/image/recognition.h"
#include "backends/image/seats.h"
#include "backends/image/steps.h"
#include "machine/tlb.h"

#include <string.h>

#define BOOT_LIMIT UINT64_C(6000000000) // instructions

enum {
    IDLE_TICKS = 4,     // in which nothing happens, before the kernel counts as idle
    SILENT_TICKS = 300, // and before it counts as lost, if it has yet to run a process
    BUSY_TICKS = 60, // after which one that keeps running processes in silence counts as idle too
    KEY_TICKS = 200,
    LINE_LIMIT = 100,
    SETUP_LIMIT = 2000000000, // instructions
};

static bool fail_with_last_line(struct image *image, const char *reason)
{
    char line[LINE_LIMIT];
    if (crash_diagnose(image))
        return false;
    const char *disk_fault = devices_disk_fault(image->board.devices);
    board_last_line(&image->board, line, sizeof line);
    if (disk_fault)
        incident_note(&image->machine.incident, INCIDENT_UNSUPPORTED, 0,
                      "%s; the disk stopped, as %s", reason, disk_fault);
    else
        incident_note(&image->machine.incident, INCIDENT_UNSUPPORTED, 0, "%s%s%s%s", reason,
                      *line ? "; the last that it printed is \"" : "", line, *line ? "\"" : "");
    return false;
}

static uint64_t signs_of_life(const struct image *image)
{
    return devices_output(image->board.devices)->length + image->board.disk_requests +
           image->users.stranger_count;
}

static bool run_until_idle(struct image *image)
{
    unsigned silent = 0, still = 0;
    while (!image->users.count &&
           (!image->users.stranger_arrivals || (still < IDLE_TICKS && silent < BUSY_TICKS))) {
        uint64_t signs = signs_of_life(image), arrivals = image->users.stranger_arrivals,
                 stores = image->board.fresh_stores;
        if (!turns_run(image))
            return false;
        bool is_working = !image->turns.is_quiet && !arrivals;
        silent = signs == signs_of_life(image) && !is_working ? silent + 1 : 0;
        still = silent && arrivals == image->users.stranger_arrivals &&
                        stores == image->board.fresh_stores
                    ? still + 1
                    : 0;
        if (silent == SILENT_TICKS)
            return fail_with_last_line(image, "it never starts a process");
        clock_fire(&image->board, CLOCK_ALL_HARTS);
    }
    return turns_run(image);
}

static bool adopt_keeper(struct image *image)
{
    turns_learn_idling(image);
    image->turns.is_up = true;
    image->users.adopts = !image->users.count;
    if (image->users.adopts)
        devices_type(image->board.devices, "\n", 1);
    for (unsigned ticks = 0; turns_run(image) && image->users.adopts; ticks++) {
        if (ticks == KEY_TICKS)
            return fail_with_last_line(image, "no process wakes up when a key is pressed (to have "
                                              "it watched, say `convention = none` in vmfuzz.ini)");
        clock_fire(&image->board, CLOCK_ALL_HARTS);
    }
    return !image_has_stopped(image);
}

static bool has_basic_calls(struct image *image)
{
    return conventions_settle(image, image->users.all) ||
           image_give_up(image, "vmfuzz cannot find its system calls fork, exit and wait; describe "
                                "them in vmfuzz.ini, or say `convention = none` there to have it "
                                "watched");
}

static struct user *fork_keeper(struct image *image)
{
    struct user *child = family_fork(image, image->users.all);
    if (!child)
        fail_with_last_line(image, "its shell cannot fork");
    return child && calls_put(image, child, users_page(child), "", 1) ? child : NULL;
}

// With a helper for each hart, none ever idles in the scheduler, where it would cost time and hold
// locks.
static bool make_helpers(struct image *image)
{
    struct user *keeper = image->users.all;
    habits_learn_keeper(image, keeper);
    if (files_make_room(image, keeper) && features_prepare(image, keeper))
        channels_open(image, keeper);
    for (unsigned hart = 1; hart < image->board.hart_count && !image_has_stopped(image); hart++) {
        struct user *helper = image->turns.harts[hart].is_unused ? keeper : fork_keeper(image);
        if (helper)
            helper->is_helper = true;
    }
    return !image_has_stopped(image) && calls_put(image, keeper, users_page(keeper), "", 1);
}

static bool learn_habits(struct image *image)
{
    struct user *spare = fork_keeper(image);
    if (!spare)
        return false;
    habits_learn_scheduler(image, spare);
    recognise_allocator(image);
    image->machine.pool.tracks_frames = true;
    habits_learn_calls(image);
    image->machine.pool.tracks_frames = false;
    return family_end(image, spare);
}

// A kernel like xv6 must take the program. Any other may want one of another kind.
static bool takes_program(struct image *image, const struct kernel_call *exec)
{
    struct moment moment;
    if (image->calls.lacks_disk || !calls_has(&image->calls, CALL_EXEC) ||
        !files_store(image, image->users.all, exec))
        return false;
    if (image->calls.convention != CONVENTION_LINUX)
        return true;
    moment_try(image, &moment);
    struct user *user = family_fork(image, image->users.all);
    bool takes = user && files_exec(image, user, exec->path) && user->result >= 0;
    moment_discard(image, &moment);
    return takes;
}

static bool start_first(struct image *image, struct job *first)
{
    const char *path = takes_program(image, &first->call) ? first->call.path : NULL;
    struct machine *machine = &image->machine;
    if (image_has_stopped(image))
        return false;
    if (!path)
        image->calls.forms[CALL_EXEC] = NULL;
    tlb_forget_idle_roots(machine);
    machine->pool.tracks_frames = image->watching != WATCH_NOTHING;
    machine->pool.up_at = ++machine->clock;
    machine->journal.keeps_unissued = false;
    machine->sites.deep = true;
    struct user *user = fork_keeper(image);
    if (!user || !(path ? files_exec(image, user, path) : heritage_settle(image, user)))
        return false;
    user->result = path ? user->result : 0;
    steps_describe_exec(image, user, &first->reply);
    image->users.of_space[0] = user - image->users.all;
    if (!seats_take(image, user, habits_hart(image, 0)))
        return false;
    machine->sites.deep = false;
    habits_learn_layout(image, user);
    features_learn(image, user);
    limits_learn(image, user, path);
    objects_watch(image);
    return true;
}

static bool power_on(struct image *image, struct kernel_profile *profile, struct text *error)
{
    const struct launch *launch = description_launch(image->description, &profile->options);
    if (!board_open(image, launch, &profile->options, error))
        return false;
    image->board.may_change_mode =
        launch->xlen == 64 && !description_is_core(image->description) && !image->words.own_mode;
    calls_bind(&image->calls, image->description,
               description_binding(image->description)->convention);
    image->features = (struct features){0};
    image->hooks = (struct hooks){0};
    image->allocator = (struct allocator){0};
    image->scrutiny.count = 0;
    objects_free(&image->objects);
    image->open_calls.count = 0;
    image->allocator_threads = (struct allocator_threads){0};
    image->channels = (struct channels){0};
    image->files = (struct files){0};
    memset(&image->users, 0, offsetof(struct users, all));
    image->errands = (struct errands){.exempt.exempt = true};
    image->backend.pointer_size = launch->xlen / 8;
    image->backend.pointer_offset = 0;
    image->machine.pool.tracks_frames = image->machine.sites.deep = false;
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        image->machine.harts[hart].allowance = &image->errands.exempt;
    races_end(image);
    turns_reset(&image->turns);
    image->turns.limit = BOOT_LIMIT;
    habits_assume(&image->habits);
    image->limits = (struct limits){.disk_room = UINT32_MAX};
    crash_watch(image);
    native_watch(image);
    return true;
}

bool boot_image(struct backend *backend, struct kernel_profile *profile, struct job *first,
                struct text *error)
{
    struct image *image = image_of(backend);
    image->profile = profile;
    if (!power_on(image, profile, error))
        return false;
    image->watch = (struct watch){.reason = conventions_reason_to_watch(image)};
    if (image->watch.reason)
        watch_boot(image, profile);
    bool is_up = !image->watch.reason && run_until_idle(image);
    if (image->board.wanted_mode) {
        profile->options.mode = image->words.own_mode = image->board.wanted_mode;
        return boot_image(backend, profile, first, error);
    }
    image->board.may_change_mode = false;
    turns_set_limit(image, SETUP_LIMIT);
    if (is_up && !crash_diagnose(image) && adopt_keeper(image) && has_basic_calls(image) &&
        make_helpers(image) && learn_habits(image) && start_first(image, first))
        profile_complete(image, profile, &first->reply);
    if (image->machine.incident.kind == INCIDENT_PANIC && !image->machine.pool.up_at)
        crash_rediagnose(image);
    profile_list_helpers(image, profile);
    backend->can_ask_allocator = image->allocator.taker_count && !image->allocator.is_exact;
    image->machine.sites.deep = true;
    return true;
}
