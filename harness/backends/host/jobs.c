#include "backends/host/jobs.h"

#include "backends/host/call.h"
#include "backends/host/lock.h"
#include "backends/host/pages.h"
#include "backends/host/schedule.h"
#include "machine/tlb.h"
#include "machine/user.h"

enum {
    CONTENTION_LIMIT = 200 // switch points
};

struct exchange {
    const struct kernel_call *call;
    struct kernel_reply *reply;
};

static void call_adapter(void *context)
{
    const struct exchange *exchange = context;
    host.adapter->call(exchange->call, exchange->reply);
}

// False if the machine has an incident afterwards.
static bool ask_kernel(const struct kernel_call *call, size_t buffer_size,
                       struct kernel_reply *reply, uint64_t pages)
{
    host.call->windows[0] = (struct window){reply, sizeof *reply};
    host.call->windows[1] = (struct window){call->buffer, buffer_size};
    *reply = (struct kernel_reply){0};
    return call_guarded(call_adapter, &(struct exchange){call, reply},
                        host.backend.patience + (double)pages * SECONDS_PER_PAGE) &&
           !machine_has_incident(&host.machine);
}

static bool request(const struct job *job, enum kernel_request request, struct kernel_reply *reply,
                    uint64_t pages)
{
    struct kernel_call call = job->call;
    call.request = request;
    return ask_kernel(&call, 0, reply, pages);
}

// Has the kernel switch to the table at `root`, which is 0 if it is not known.
static bool switch_table(const struct job *job, enum kernel_request direction, uint64_t root)
{
    struct kernel_reply reply;
    if (!host.profile->switches_tables) { // it may have run on the process's own entries
        if (direction == REQUEST_ENTER)
            tlb_fence(&host.machine, (struct fence){0});
        return true;
    }
    if (!request(job, direction, &reply, 0))
        return false;
    if (root && host.watches && host.machine.ram.epoch != EPOCH_TRIAL)
        tlb_enter(&host.machine, root);
    return !machine_has_incident(&host.machine);
}

// User mode runs one instruction, and the kernel gets its fault.
static bool try_access(struct job *job)
{
    struct user_access *access = job->access;
    struct lodger *lodger =
        host.machine.ram.epoch == EPOCH_TRIAL ? &(struct lodger){0} : &host.lodgers[job->call.hart];
    if (!lodger->root && !switch_table(job, REQUEST_ENTER, access->root))
        return false;
    user_access_try(&host.machine, access);
    job->reply = (struct kernel_reply){0};
    *lodger =
        (struct lodger){access->done && job->call.has_threads ? access->root : 0, job->call.space};
    if (lodger->root)
        return true;
    if (!switch_table(job, REQUEST_LEAVE, host.profile->kernel_root))
        return false;
    return access->done || (machine_spend(&host.machine, access->fault_work) &&
                            request(job, REQUEST_FAULT, &job->reply, job->pages));
}

// Alone, a hart has the rules checked between a fault and the retry. Among others it cannot wait.
static bool serve(struct job *job)
{
    const struct user_access *access = job->access;
    host.machine.hart->allowance = &job->allowance;
    if (!access)
        return ask_kernel(&job->call, job->buffer_size, &job->reply, job->pages);
    do {
        if (!try_access(job))
            return false;
    } while (host.machine.concurrent && user_access_is_pending(access, &job->reply));
    return true;
}

static void run_alone(struct job *job)
{
    state_select_hart(job->call.hart);
    job->state = serve(job) ? JOB_DONE : JOB_STOPPED;
    host.machine.hart->allowance = &host.idle;
}

// Brings two threads back from user mode: the one on the job's hart, and the job's own. A thread
// stays there if the job is just its next access on the same hart.
static bool dislodge(struct job *job)
{
    for (unsigned hart = 0; hart < HART_LIMIT; hart++) {
        struct lodger *lodger = &host.lodgers[hart];
        bool is_own = lodger->space == job->call.space, is_here = hart == job->call.hart;
        if (!lodger->root || !(is_own || is_here) || (is_own && is_here && job->access))
            continue;
        lodger->root = 0;
        state_select_hart(hart);
        if (!switch_table(&(struct job){.call.hart = hart}, REQUEST_LEAVE,
                          host.profile->kernel_root)) {
            job->state = JOB_STOPPED;
            return false;
        }
    }
    return true;
}

// Threads that are still in user mode run on with whatever their harts have cached.
static void check_lodgers(void)
{
    unsigned running = host.machine.hart->id;
    for (unsigned hart = 0; hart < HART_LIMIT; hart++) {
        if (!host.lodgers[hart].root || !host.watches || machine_has_incident(&host.machine))
            continue;
        state_select_hart(hart);
        tlb_enter(&host.machine, host.lodgers[hart].root);
        state_select_hart(running);
    }
}

void jobs_run(struct backend *backend, struct job *const *jobs, unsigned count)
{
    (void)backend;
    for (unsigned i = 0; i < count; i++)
        if (!dislodge(jobs[i]))
            return;
    if (count > 1 || jobs[0]->switches)
        schedule_run(jobs, count, serve);
    else
        run_alone(jobs[0]);
    check_lodgers();
    if (host.watches)
        lock_check_released();
    else
        lock_forget();
}

struct machine_trial jobs_begin_trial(void)
{
    if (!host.watches)
        pages_try();
    return machine_try(&host.machine);
}

void jobs_undo_trial(struct machine_trial trial)
{
    machine_undo(&host.machine, trial);
    if (host.watches)
        variables_undo(&host.variables);
    else
        pages_undo();
    lock_forget();
}

void jobs_attempt(struct backend *backend, struct job *job)
{
    (void)backend;
    struct machine_trial trial = jobs_begin_trial();
    do
        run_alone(job);
    while (job->access && job->state == JOB_DONE &&
           user_access_is_pending(job->access, &job->reply));
    jobs_undo_trial(trial);
}

struct question {
    uint64_t wanted; // an address, or UINT64_MAX
    size_t limit;
    bool answered;
};

// An allocator that searches from the start each time is slow to empty, but not stuck.
static void take_all(void *context)
{
    struct question *question = context;
    const struct pool *pool = &host.machine.pool;
    for (size_t calls = 0; !question->answered && calls < question->limit; calls++) {
        size_t seen = pool->answers.count;
        if (!host.adapter->take(host.machine.hart->id))
            return;
        call_note_progress();
        if (pool->booting)
            fitness_time_answer(calls + 1);
        for (; seen < pool->answers.count; seen++)
            question->answered |=
                pool->answers.items[seen] == question->wanted || seen >= question->limit;
    }
}

// The hart that has just run comes first, as the likeliest to hold a frame that was freed.
static bool empty_allocator(struct question *question)
{
    uint64_t frames = host.profile->options.ram >> FRAME_SHIFT;
    unsigned first = host.machine.hart->id, count = host.profile->options.harts;
    question->limit = MINIMUM(question->limit, 2 * frames); // a free list may be a loop
    for (unsigned i = 0; i < count; i++) {
        state_select_hart((first + i) % count);
        if (!call_guarded(take_all, question,
                          host.backend.patience + (double)frames * 10 * SECONDS_PER_PAGE))
            return false;
        lock_check_released();
    }
    return !machine_has_incident(&host.machine);
}

static void take_one(void *unused)
{
    (void)unused;
    host.adapter->take(host.machine.hart->id);
}

static bool serve_taker(struct job *job)
{
    return call_guarded(take_one, job, host.backend.patience);
}

// Under `pressure` the allocator is not really empty, so only here do harts raid each other's lists
// at the same time. The first is switched out at each of its points in turn.
static bool contend(unsigned first, unsigned second)
{
    uint32_t point = 0;
    struct job paused = {.call.hart = first, .switches = &point, .switch_count = 1},
               other = {.call.hart = second};
    do {
        point++;
        schedule_run((struct job *[]){&paused, &other}, 2, serve_taker);
        lock_check_released();
    } while (!machine_has_incident(&host.machine) &&
             point < MINIMUM(paused.switch_points, CONTENTION_LIMIT));
    return !machine_has_incident(&host.machine);
}

// An allocator that goes on to evict has nothing left, and is stopped before it does. That settles
// the question, unless it has kept back frames that are known to be free.
static bool ended_at_eviction(uint64_t free_frames)
{
    struct machine *machine = &host.machine;
    if (machine->incident.kind != INCIDENT_UNSUPPORTED)
        return false;
    if (machine->pool.booting)
        fitness_note_eviction(machine->incident.what);
    else if (machine->pool.answers.count != free_frames)
        return false;
    incident_clear(&machine->incident);
    return true;
}

static bool contend_in_pairs(void)
{
    bool sound = true;
    for (unsigned other = 1; sound && other < host.profile->options.harts; other++)
        sound = contend(0, other) && contend(other, other - 1);
    return sound;
}

bool jobs_ask_allocator(struct backend *backend, const struct frame *wanted, size_t limit)
{
    struct machine *machine = backend->machine;
    struct question question = {wanted ? ram_address(&machine->ram, wanted) : UINT64_MAX, limit,
                                false};
    unsigned asker = machine->hart->id;
    struct machine_trial trial = jobs_begin_trial();
    machine->pool.answers.count = 0;
    machine->pool.asking = true;
    bool sound = empty_allocator(&question);
    if (!sound)
        sound = ended_at_eviction(trial.free_frames);
    else if (!wanted && !question.answered && !machine->pool.booting)
        sound = contend_in_pairs();
    machine->pool.asking = false;
    state_select_hart(asker);
    jobs_undo_trial(trial);
    machine->work += machine->pool.answers.count;
    return sound;
}
