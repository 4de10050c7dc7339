#include "backends/host/schedule.h"

#include "backends/host/access.h"
#include "backends/host/fiber.h"
#include "backends/host/lock.h"

enum {
    // A hart that spins on a plain variable must not starve the one that will set it.
    TIME_SLICE = 50000,
};

struct thread {
    struct job *job;
    struct fiber fiber;
    unsigned switches_done;
};

// The access hooks reach it, through schedule_point.
static struct {
    struct thread threads[HART_LIMIT], *running;
    bool (*serve)(struct job *job);
    unsigned unfinished;
    bool stopped;
} group;

static void yield(bool chosen, site_t site)
{
    struct machine *machine = &host.machine;
    if (!machine->concurrent || group.unfinished < 2)
        return;
    if (machine->sites.deep)
        interleaving_add_pause(&machine->interleaving, chosen, site, machine->hart->id);
    fiber_pause(&group.running->fiber);
}

void schedule_wait(site_t site)
{
    yield(false, site);
}

static bool is_chosen(struct thread *thread)
{
    struct job *job = thread->job;
    job->switch_points++;
    if (thread->switches_done == job->switch_count ||
        job->switch_points < job->switches[thread->switches_done])
        return false;
    thread->switches_done++;
    return true;
}

void schedule_point(enum touch kind, const volatile void *address, size_t length,
                    const struct call_frame *from)
{
    struct machine *machine = &host.machine;
    bool chosen = is_chosen(group.running);
    bool slice_is_over = group.running->job->switch_points % TIME_SLICE == 0;
    if (slice_is_over) // a long job is no deadlock for those that wait for it
        lock_note_progress();
    if (chosen || slice_is_over)
        yield(chosen, site_of(from));
    if (machine->sites.deep)
        interleaving_add_access(&machine->interleaving,
                                (struct touch_record){(uintptr_t)address, length, site_of(from),
                                                      machine->hart->id, kind});
}

static void run_thread(void *context)
{
    struct thread *thread = context;
    group.stopped = !group.serve(thread->job);
    thread->job->state = group.stopped ? JOB_STOPPED : JOB_DONE;
    group.unfinished--;
    lock_note_progress();
}

void schedule_run(struct job *const *jobs, unsigned count, bool (*serve)(struct job *job))
{
    struct machine *machine = &host.machine;
    for (unsigned i = 0; i < count; i++) {
        group.threads[i].job = jobs[i];
        group.threads[i].switches_done = jobs[i]->switch_points = 0;
        jobs[i]->state = JOB_PAUSED;
        fiber_start(&group.threads[i].fiber, run_thread, &group.threads[i]);
    }
    if (host.watches)
        access_expose_shared_memory();
    machine->interleaving.accesses.count = machine->interleaving.pauses.count = 0;
    machine->concurrent = true;
    group.serve = serve;
    group.unfinished = count;
    group.stopped = false;
    for (unsigned turn = 0; group.unfinished && !group.stopped; turn = (turn + 1) % count) {
        group.running = &group.threads[turn];
        state_select_hart(jobs[turn]->call.hart);
        if (jobs[turn]->state == JOB_PAUSED)
            fiber_resume(&group.running->fiber);
    }
    machine->concurrent = false;
    for (unsigned i = 0; i < HART_LIMIT; i++) {
        host.calls[i].escape = NULL;
        machine->harts[i].allowance = &host.idle;
        machine->harts[i].allocator.allocating = machine->harts[i].allocator.releasing = 0;
    }
}
