#include "machine/schedule.h"

#include "machine/fiber.h"
#include "machine/lock.h"

enum {
    // A hart that spins on a plain variable must not starve the one that will set it.
    TIME_SLICE = 50000,
    LOG_LIMIT = 1 << 20,
    PAUSE_LIMIT = 64,
};

struct runner {
    struct task *task;
    struct fiber fiber;
    unsigned switches_done;
    bool finished;
};

struct schedule schedule;

static struct runner runners[HART_LIMIT];
static struct runner *running;
static unsigned unfinished;
static bool stopped;

static void yield(bool chosen, site_t site)
{
    if (!schedule.active || unfinished < 2)
        return;
    // A hart that only spins adds nothing to the log.
    bool is_news =
        chosen || !schedule.pauses.count ||
        schedule.pauses.items[schedule.pauses.count - 1].log_length != schedule.log.count;
    if (sites.deep && is_news && schedule.pauses.count < PAUSE_LIMIT)
        *VECTOR_PUSH(&schedule.pauses) = (struct pause){chosen, site, hart->id, schedule.log.count};
    fiber_pause(&running->fiber);
}

void schedule_wait(site_t site)
{
    yield(false, site);
}

void schedule_stop(void)
{
    stopped = true;
}

static bool is_chosen(struct runner *runner)
{
    struct task *task = runner->task;
    task->points++;
    if (runner->switches_done == task->switch_count ||
        task->points < task->switches[runner->switches_done])
        return false;
    runner->switches_done++;
    return true;
}

void schedule_point(enum touch kind, const volatile void *address, size_t length,
                    const struct call_frame *from)
{
    bool chosen = is_chosen(running);
    bool slice_is_over = running->task->points % TIME_SLICE == 0;
    if (slice_is_over) // a long job is no deadlock for those that wait for it
        lock_note_progress();
    if (chosen || slice_is_over)
        yield(chosen, site_of(from));
    if (sites.deep && schedule.log.count < LOG_LIMIT)
        *VECTOR_PUSH(&schedule.log) =
            (struct touch_record){(uintptr_t)address, length, site_of(from), hart->id, kind};
}

static void run_task(void *context)
{
    struct runner *runner = context;
    runner->task->run(runner->task->context);
    runner->finished = true;
    unfinished--;
    lock_note_progress();
}

void schedule_run(struct task *tasks, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        runners[i].task = &tasks[i];
        runners[i].switches_done = tasks[i].points = 0;
        runners[i].finished = false;
        fiber_start(&runners[i].fiber, run_task, &runners[i]);
    }
    schedule.log.count = schedule.pauses.count = 0;
    schedule.active = true;
    unfinished = count;
    stopped = false;
    for (unsigned turn = 0; unfinished && !stopped; turn = (turn + 1) % count) {
        running = &runners[turn];
        hart = &harts[running->task->hart];
        if (!running->finished)
            fiber_resume(&running->fiber);
    }
    schedule.active = false;
    for (unsigned i = 0; i < HART_LIMIT; i++) {
        harts[i].escape = NULL;
        harts[i].allocating = harts[i].releasing = 0;
    }
}
