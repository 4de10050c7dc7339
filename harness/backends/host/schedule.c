#include "backends/host/schedule.h"

#include "backends/host/access.h"
#include "backends/host/fiber.h"
#include "backends/host/lock.h"

enum {
    // However a hart spins, it must not starve the one that it waits for.
    TIME_SLICE = 50000,

    // So many loads of the same word or two, with nothing else between them, are a wait. A loop
    // over a table's entries may load a plain variable each time round.
    ATOMIC_POLLS = 8,
    PLAIN_POLLS = 2100,
};

struct thread {
    struct job *job;
    struct fiber fiber;
    unsigned switches_done;
    unsigned quiet_loads; // since the last switch point
    struct polling {
        const volatile void *words[2];
        unsigned count;
    } polling;
    const volatile void *awaited; // the word that it last waited on, which needs no more proof
};

// The jobs that run at once. The access hooks reach this through schedule_point.
static struct {
    struct thread threads[HART_LIMIT], *running;
    bool (*serve)(struct job *job);
    unsigned unfinished;
    bool stopped;
    volatile bool saw_access;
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

// `needed` is 0 for anything but a load.
static bool is_waiting(struct thread *thread, const volatile void *word, unsigned needed)
{
    struct polling *polling = &thread->polling;
    if (!needed)
        *polling = (struct polling){0};
    else if (word != polling->words[0] && word != polling->words[1])
        *polling = (struct polling){{word, polling->words[0]}, 0};
    else if (++polling->count >= needed || word == thread->awaited)
        return (thread->awaited = word) != NULL;
    return false;
}

static void pass_point(enum touch kind, const volatile void *address, size_t length,
                       unsigned polls_needed, const struct call_frame *from)
{
    struct machine *machine = &host.machine;
    struct thread *thread = group.running;
    bool chosen = is_chosen(thread);
    thread->quiet_loads = 0;
    group.saw_access = true;
    bool gives_way =
        is_waiting(thread, address, polls_needed) || thread->job->switch_points % TIME_SLICE == 0;
    if (gives_way) // it may only be a long job, which is no deadlock for those that wait for it
        lock_note_progress();
    if (chosen || gives_way)
        yield(chosen, site_of(from));
    if (machine->sites.deep)
        interleaving_add_access(&machine->interleaving,
                                (struct touch_record){(uintptr_t)address, length, site_of(from),
                                                      machine->hart->id, kind});
}

void schedule_point(enum touch kind, const volatile void *address, size_t length,
                    const struct call_frame *from)
{
    pass_point(kind, address, length, kind == TOUCH_LOAD ? PLAIN_POLLS : 0, from);
}

void schedule_atomic_load(const volatile void *address, size_t length,
                          const struct call_frame *from)
{
    pass_point(TOUCH_ATOMIC, address, length, ATOMIC_POLLS, from);
}

void schedule_note_quiet_load(const struct call_frame *from)
{
    if (++group.running->quiet_loads % TIME_SLICE != 0)
        return;
    lock_note_progress();
    yield(false, site_of(from));
}

bool schedule_may_be_starving(void)
{
    bool unseen = !group.saw_access;
    group.saw_access = false;
    return unseen && host.machine.concurrent && group.unfinished > 1;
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
        group.threads[i] = (struct thread){.job = jobs[i], .fiber = group.threads[i].fiber};
        jobs[i]->switch_points = 0;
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
