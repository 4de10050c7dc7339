#include "backends/image/errands.h"

#include "backends/image/ask.h"
#include "backends/image/family.h"
#include "backends/image/image.h"
#include "backends/image/seats.h"
#include "backends/image/steps.h"

#include <string.h>

// All are numbers of instructions.
enum {
    PER_SECOND = 150000000, // of the caller's patience
    PER_PAGE = 8000,        // that a call may have to go through
    PER_UNIT = 2000,        // of work, at least
};

enum {
    LONGEST_JOB = 10000000, // in units of work
    DEAREST_LIFE = 100,     // likewise
};

// A case has room for as many steps on a slow kernel, such as one that is built for debugging.
static uint64_t per_unit(const struct image *image)
{
    return MAXIMUM(PER_UNIT, image->habits.cost_of_life / DEAREST_LIFE);
}

static const struct routine *routine_of(const struct errand *errand)
{
    return steps_routine(errand->job->call.operation);
}

static void set_allowances(struct image *image, struct allowance *allowance)
{
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        image->machine.harts[hart].allowance = allowance;
}

static void launch(struct image *image, struct errand *errand, bool races)
{
    struct job *job = errand->job;
    struct user *caller = errand->caller;
    unsigned hart = caller->hart;
    image->errands.under_way[image->errands.count++] = errand;
    if (!job->access) {
        image->backend.last_call = calls_spell(&image->calls, caller, &errand->request);
        calls_begin(image, caller, &errand->request);
    } else if (!calls_try_access(image, caller, job->access) ||
               !machine_spend(&image->machine, job->access->fault_work)) {
        return;
    }
    if (!job->access &&
        (errand->request.call == CALL_EXIT || errand->request.call == CALL_THREAD_EXIT))
        users_mark_dead(&image->users, caller);
    image->machine.harts[hart].allowance = &job->allowance;
    turns_assign(&image->turns, hart, job);
    if (races)
        races_add(image, hart, job);
}

// A process that sleeps may go on from another hart, so a shortage in a group excuses every step.
static void share_shortage(struct errand *const *errands, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        for (unsigned j = 0; j < count && errands[i]->job->allowance.starved; j++) {
            struct allowance *other = &errands[j]->job->allowance;
            other->starved_at =
                other->starved ? other->starved_at : errands[i]->job->allowance.starved_at;
            other->starved = true;
        }
    }
}

// Makes the traps of errands whose callers are all on harts.
static void run_traps(struct image *image, struct errand *const *errands, unsigned count)
{
    struct user *callers[HART_LIMIT];
    uint64_t exits = image->crash.exits;
    bool races = errands[0]->job->switches;
    set_allowances(image, &errands[0]->job->allowance);
    board_cover(&image->board, true);
    if (races)
        races_begin(image);
    for (unsigned i = 0; i < count; i++) {
        callers[i] = errands[i]->caller;
        launch(image, errands[i], races);
    }
    if (turns_run(image) && races && image->turns.is_quiet)
        races_end(image);
    if (!image_has_stopped(image))
        calls_await(image, callers, count, exits);
    if (!image_has_stopped(image))
        turns_check_held(image);
    for (unsigned i = 0; i < count && image_has_stopped(image); i++)
        if (errands[i]->caller->last_hart == image_hart(image))
            errands[i]->job->state = JOB_STOPPED;
    races_end(image);
    turns_drop_jobs(&image->turns);
    image->errands.count = 0;
    board_cover(&image->board, false);
    set_allowances(image, &image->errands.exempt);
    share_shortage(errands, count);
}

// A kernel may count its free frames before it asks, evict a page, or have another source. An
// injected failure is then one that cannot happen. So the traps are tried with the allocator really
// as short of frames, and if it never says no there, it is not made to.
static void doubt_shortage(struct image *image, struct errand *const *errands, unsigned count)
{
    struct errand copies[HART_LIMIT], *batch[HART_LIMIT];
    struct job jobs[HART_LIMIT];
    struct user_access accesses[HART_LIMIT];
    uint64_t left = image->machine.pool.budget;
    for (unsigned i = 0; i < count; i++) {
        jobs[i] = *errands[i]->job;
        if (jobs[i].access)
            jobs[i].access = memcpy(&accesses[i], jobs[i].access, sizeof accesses[i]);
        if (jobs[i].allowance.fail_at > jobs[i].allowance.attempts)
            left = MINIMUM(left, jobs[i].allowance.fail_at - jobs[i].allowance.attempts - 1);
        jobs[i].allowance.exempt = true;
        copies[i] = *errands[i];
        copies[i].job = &jobs[i];
        batch[i] = &copies[i];
    }
    if (left == PRESSURE_OFF || errands[0]->job->allowance.exempt)
        return;
    struct moment moment;
    size_t free_frames = ask_count_frames(image, errands[0]->caller);
    moment_try(image, &moment);
    bool is_short =
        ask_take_frames(image, errands[0]->caller, free_frames - MINIMUM(free_frames, left));
    for (unsigned i = 0; i < count; i++)
        is_short = is_short && errands[i]->caller->hart != NO_HART;
    if (is_short)
        run_traps(image, batch, count);
    bool is_real = !is_short || jobs[0].allowance.starved;
    moment_discard(image, &moment);
    for (unsigned i = 0; i < count && !is_real; i++)
        errands[i]->job->allowance.exempt = true;
}

// Seating one caller may unseat another, if the kernel keeps both for the same hart. Those take
// their steps afterwards.
static void run_in_batches(struct image *image, struct errand **waiting, unsigned count)
{
    while (count && !image_has_stopped(image)) {
        struct errand *batch[HART_LIMIT];
        unsigned seated = 0, left = 0;
        for (unsigned i = count; i-- > 0 && !image_has_stopped(image);)
            seats_take(image, waiting[i]->caller, habits_hart(image, waiting[i]->job->call.hart));
        for (unsigned i = 0; i < count; i++) {
            if (waiting[i]->caller->hart != NO_HART)
                batch[seated++] = waiting[i];
            else
                waiting[left++] = waiting[i];
        }
        if (seated && !image_has_stopped(image) && image->backend.doubts_shortages &&
            image->machine.ram.epoch != EPOCH_TRIAL)
            doubt_shortage(image, batch, seated);
        if (seated && !image_has_stopped(image))
            run_traps(image, batch, seated);
        count = left;
    }
}

static void note_death(struct image *image, struct errand *errand)
{
    if (errand->subject->state != USER_TRAPPED)
        return;
    users_mark_dead(&image->users, errand->subject);
    errand->job->reply = (struct kernel_reply){.outcome = OUTCOME_KILLED};
}

static void conclude(struct image *image, struct errand *errands, unsigned count)
{
    struct errand *end = errands + count;
    for (struct errand *errand = errands; errand < end; errand++)
        note_death(image, errand);
    // The wait for one process may have reaped another, which a step of the same group has ended.
    for (struct errand *errand = errands; errand < end; errand++)
        if (errand->caller != errand->subject && errand->caller->state == USER_READY)
            family_note_wait(image, errand->caller);
    for (struct errand *errand = errands; errand < end && !image_has_stopped(image); errand++)
        if (errand->subject->state == USER_READY && routine_of(errand)->after)
            routine_of(errand)->after(image, errand);
    for (struct errand *errand = errands; errand < end && !image_has_stopped(image); errand++)
        if (routine_of(errand)->finish)
            routine_of(errand)->finish(image, errand);
    board_cover(&image->board, true);
    for (struct errand *errand = errands; errand < end && !image_has_stopped(image); errand++) {
        if (errand->subject->state == USER_DEAD && !family_reap(image, errand->subject))
            errand->job->state = JOB_STOPPED;
    }
    board_cover(&image->board, false);
}

// A helper takes the steps that belong to no process.
static struct user *subject_of(struct image *image, const struct job *job)
{
    if (operation_table[job->call.operation].subjects == SUBJECT_BIT(SUBJECT_NONE))
        return calls_helper(image, job->call.hart);
    return &image->users.all[image->users.of_space[job->call.space]];
}

static void begin_jobs(struct image *image, struct job *const *jobs, unsigned count)
{
    uint64_t ram_pages = image->profile->options.ram >> FRAME_SHIFT, pages = 0;
    // Much of RAM may be unknown to the kernel.
    uint64_t known_pages = MINIMUM(ram_pages, image->machine.ram.seen.count);
    uint64_t work_left =
        image->machine.work_limit - MINIMUM(image->machine.work, image->machine.work_limit);
    for (unsigned i = 0; i < count; i++) {
        pages += jobs[i]->pages - MINIMUM(jobs[i]->pages, ram_pages);
        jobs[i]->reply = (struct kernel_reply){0};
        jobs[i]->state = JOB_PAUSED;
        subject_of(image, jobs[i])->has_errand = true;
    }
    turns_set_limit(image, (uint64_t)(image->backend.patience * PER_SECOND) +
                               count * known_pages * PER_PAGE);
    turns_set_reserve(&image->turns, pages * PER_PAGE,
                      MINIMUM(work_left, LONGEST_JOB) * per_unit(image));
    crash_forget(&image->crash);
    image->errands.exempt.starved = false;
    image->native.is_genuine = image->watching == WATCH_EVERYTHING;
    cpu_revoke_stores(image->board.cpu);
}

static void end_jobs(struct image *image, struct job *const *jobs, unsigned count)
{
    bool has_culprit = false;
    for (unsigned i = 0; i < count; i++)
        has_culprit |= jobs[i]->state == JOB_STOPPED;
    for (unsigned i = 0; i < count; i++)
        jobs[i]->state = !image_has_stopped(image) ? JOB_DONE
                         : has_culprit || i > 0    ? jobs[i]->state
                                                   : JOB_STOPPED;
    for (unsigned i = 0; i < image->users.count; i++)
        image->users.all[i].has_errand = false;
    image->native.is_genuine = false;
}

void errands_run(struct backend *backend, struct job *const *jobs, unsigned count)
{
    struct image *image = image_of(backend);
    struct errand errands[HART_LIMIT], *waiting[HART_LIMIT];
    uint64_t start = image->turns.instructions;
    unsigned ready = 0;
    begin_jobs(image, jobs, count);
    for (unsigned i = 0; i < count && !image_has_stopped(image); i++) {
        struct user *subject = subject_of(image, jobs[i]);
        errands[ready] = (struct errand){.job = jobs[i], .subject = subject, .caller = subject};
        waiting[ready] = &errands[ready];
        ready += routine_of(&errands[ready])->before(image, &errands[ready]);
    }
    run_in_batches(image, waiting, ready);
    if (!image_has_stopped(image))
        conclude(image, errands, ready);
    if (!image_has_stopped(image) && jobs[0]->call.operation == OP_EXIT && image->turns.is_quiet &&
        image->machine.ram.epoch != EPOCH_TRIAL)
        objects_look_for_loss(image);
    end_jobs(image, jobs, count);
    image->machine.work += (image->turns.instructions - start) / per_unit(image);
}

void errands_attempt(struct backend *backend, struct job *job)
{
    struct image *image = image_of(backend);
    struct moment moment;
    moment_try(image, &moment);
    do
        errands_run(backend, &job, 1);
    while (job->access && job->state == JOB_DONE &&
           user_access_is_pending(job->access, &job->reply));
    moment_undo(image, &moment);
}
