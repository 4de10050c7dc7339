#include "backends/image/habits.h"

#include "backends/image/copies.h"
#include "backends/image/direct.h"
#include "backends/image/family.h"
#include "backends/image/image.h"
#include "backends/image/memory.h"
#include "backends/image/seats.h"

#include <string.h>

enum {
    FIRST_ID = 1, // or 0
    PREEMPTION_TICKS = 8,
    TRIAL_LIMIT = 300000000, // instructions
};

static const char MARKER[] = "/no-such-file";

void habits_assume(struct habits *habits)
{
    *habits = (struct habits){.preempts = true, .frees_at_wait = true};
}

enum habits_result habits_test(struct image *image, habits_experiment *experiment,
                               struct user *user)
{
    struct moment moment;
    moment_try(image, &moment);
    turns_set_limit(image, TRIAL_LIMIT);
    bool is_so = experiment(image, user);
    enum incident_kind kind = image->machine.incident.kind;
    moment_discard(image, &moment);
    if (kind == INCIDENT_NONE)
        return is_so ? HABITS_YES : HABITS_NO;
    return kind <= INCIDENT_OUTSIDE_RAM || kind == INCIDENT_STACK_OVERFLOW ||
                   kind == INCIDENT_CHANGED_REGISTER
               ? HABITS_CRASHED
               : HABITS_NO;
}

bool habits_try(struct image *image, habits_experiment *experiment, struct user *user)
{
    return habits_test(image, experiment, user) == HABITS_YES;
}

static bool gives_way_to_timer(struct image *image, struct user *spare)
{
    if (!seats_take(image, spare, NO_HART))
        return false;
    for (unsigned i = 0; i < PREEMPTION_TICKS && spare->hart != NO_HART; i++)
        seats_vacate(image, spare->hart, false);
    return spare->hart == NO_HART;
}

static bool visits_every_hart(struct image *image, struct user *spare)
{
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        if (image->habits.harts >> hart & 1 &&
            (!seats_take(image, spare, (int)hart) || spare->hart != (int)hart))
            return false;
    return true;
}

int habits_hart(const struct image *image, unsigned hart)
{
    return (int)((hart + image->habits.first_hart) % image->board.hart_count);
}

// Hart 0 often keeps the time, and looks at every process for each tick.
static bool ticks_slowly_on_hart_0(struct image *image, struct user *spare)
{
    uint64_t least[2] = {UINT64_MAX, UINT64_MAX};
    (void)spare;
    for (unsigned i = 0; i < 2 * PREEMPTION_TICKS; i++) {
        uint64_t before = image->turns.instructions;
        seats_vacate(image, i % 2, false);
        least[i % 2] = MINIMUM(least[i % 2], image->turns.instructions - before);
    }
    return least[0] > 2 * least[1];
}

void habits_learn_scheduler(struct image *image, struct user *spare)
{
    struct habits *habits = &image->habits;
    for (unsigned hart = 0; hart < image->board.hart_count; hart++) {
        for (unsigned i = 0; i < PREEMPTION_TICKS && !image->turns.harts[hart].user; i++)
            seats_vacate(image, hart, false);
        habits->harts |= (image->turns.harts[hart].user != NULL) << hart;
    }
    habits->preempts =
        habits_try(image, gives_way_to_timer, spare) || !calls_has(&image->calls, CALL_SLEEP);
    habits->migrates = true; // for the trial itself
    habits->migrates = habits_try(image, visits_every_hart, spare);
    // Findings about the TLB name a hart, which must be the trace's own.
    if (habits->harts & 1U << 1 && habits->migrates && !image->machine.strict)
        habits->first_hart = habits_try(image, ticks_slowly_on_hart_0, spare);
}

static bool reaps_grandchild(struct image *image, struct user *keeper)
{
    struct user *child = family_fork(image, keeper);
    struct user *grandchild = child ? family_fork(image, child) : NULL;
    if (!grandchild || !family_end(image, child) || !family_exit(image, grandchild))
        return false;
    struct request request = calls_plain_wait(&image->calls);
    return calls_make(image, keeper, &request) && keeper->result == grandchild->id;
}

void habits_learn_keeper(struct image *image, struct user *keeper)
{
    if (calls_has(&image->calls, CALL_GETPID) &&
        calls_make(image, keeper, &(struct request){.call = CALL_GETPID}))
        keeper->id = keeper->result;
    image->habits.keeper_inherits =
        keeper->id <= FIRST_ID && habits_try(image, reaps_grandchild, keeper);
}

static bool is_dismantled_by_exit(struct image *image, struct user *keeper)
{
    uint64_t start = image->turns.instructions;
    struct user *child = family_fork(image, keeper);
    bool has_ended = child && family_exit(image, child);
    image->habits.cost_of_life = image->turns.instructions - start;
    return has_ended && family_is_dismantled(image, child);
}

static bool drops_status(struct image *image, struct user *keeper)
{
    struct user *child = family_fork(image, keeper);
    uint32_t status[2] = {0};
    uint64_t page = users_page(keeper);
    return child && family_exit(image, child) &&
           calls_put(image, keeper, page, status, sizeof status) &&
           calls_make(image, keeper, &(struct request){CALL_WAIT, {page}}) &&
           calls_get(image, keeper, page, status, sizeof status) &&
           (keeper->result != child->id || status[0] != WAIT_STATUS || status[1] != 0);
}

static bool counts_failed_read(struct image *image, struct user *keeper)
{
    struct channel *channel = channels_take(image, FRAME_SIZE - 1, 2);
    return channel && !channel->is_pipe &&
           channels_fill(image, keeper, channel, (const uint8_t *)MARKER, 2) &&
           calls_make(
               image, keeper,
               &(struct request){CALL_READ, {channel->reader, HABITS_UNMAPPED_ADDRESS, 2}}) &&
           keeper->result == 2;
}

// The outermost call that takes the user's address and leaves the string in the kernel is last.
static void note_fetch(struct image *image, const struct recorded_call *call, void *context)
{
    const struct user *keeper = context;
    char copy[sizeof MARKER];
    for (unsigned source = 0; source < HOOK_ARGUMENTS; source++) {
        for (unsigned target = 0; target < HOOK_ARGUMENTS; target++) {
            if (call->arguments[source] == users_page(keeper) &&
                call->arguments[target] != users_page(keeper) &&
                (!*call->function->file || MAXIMUM(source, target) < call->function->parameters) &&
                (call->result == 0 || call->result - strlen(MARKER) <= 1) &&
                memory_peek_string(image, call->arguments[target], copy, sizeof copy) &&
                strcmp(copy, MARKER) == 0)
                image->habits.fetcher = (struct string_fetcher){
                    {.function = call->function}, source, target, call->result != 0};
        }
    }
}

static bool watch_open(struct image *image, struct user *keeper)
{
    recording_begin(&image->recording, note_fetch, keeper);
    if (calls_has(&image->calls, CALL_OPEN) && !image->calls.forms[CALL_OPEN]->has_slices)
        files_open(image, keeper, MARKER, image->calls.open_flags[OPEN_READING]);
    recording_end(&image->recording);
    return true;
}

void habits_learn_calls(struct image *image)
{
    struct habits *habits = &image->habits;
    struct user *keeper = image->users.all;
    habits->frees_at_wait = !habits_try(image, is_dismantled_by_exit, keeper);
    habits->reports_status = !habits_try(image, drops_status, keeper);
    habits->overstates_reads = habits_try(image, counts_failed_read, keeper);
    habits_try(image, watch_open, keeper);
    if (habits->fetcher.hook.function)
        copies_watch_fetcher(image, &habits->fetcher.hook);
}

static struct frame *kernel_page_of(struct image *image, const struct user *user, uint64_t address)
{
    struct translation translation;
    return image_translate(image, user->root, address, ACCESS_LOAD, &translation) == MMU_NOT_USER
               ? machine_frame_at(&image->machine, user->root, address)
               : NULL;
}

static bool all_save_registers_at(struct image *image, uint64_t address)
{
    for (struct user *user = image->users.all; user < image->users.all + image->users.count;
         user++) {
        struct frame *frame =
            user->state == USER_READY ? kernel_page_of(image, user, address) : NULL;
        if (user->state == USER_READY &&
            (!frame ||
             !users_are_saved_in(image, user, ram_read(&image->machine.ram, frame, ALL_LINES))))
            return false;
    }
    return true;
}

static bool find_kernel_root(struct image *image, struct user *user)
{
    uint64_t *root = &image->habits.kernel_root, earlier = *root;
    if (!seats_take(image, user, NO_HART) || !direct_enter(image, user->hart))
        return false;
    *root = satp_split(image->machine.geometry, image_registers(image)->satp).root;
    return *root != user->root && (!earlier || earlier == *root);
}

void habits_learn_layout(struct image *image, struct user *first)
{
    struct habits *habits = &image->habits;
    uint64_t vector = frame_down(image->board.harts[first->hart]->supervisor.tvec);
    if (!kernel_file_physical(&image->kernel_file, vector) && kernel_page_of(image, first, vector))
        habits->trampoline = vector;
    if (habits->trampoline && all_save_registers_at(image, vector - FRAME_SIZE))
        habits->trapframe = vector - FRAME_SIZE;
    // A table that differs between processes also has their pages, and is not the kernel's own.
    if (!habits_try(image, find_kernel_root, first) ||
        !habits_try(image, find_kernel_root, image->users.all))
        habits->kernel_root = 0;
}
