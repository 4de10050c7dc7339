#include "run/action.h"

#include "run/loss.h"

static uint64_t anchor_value(const struct action *action, enum anchor anchor)
{
    const struct kernel_profile *profile = action->profile;
    const struct landmarks *at =
        action->task && action_space(action) ? &action_space(action)->at : NULL;
    switch (at ? anchor : ANCHOR_NONE) {
    case ANCHOR_TEXT:
        return at->text;
    case ANCHOR_DATA:
        return at->data;
    case ANCHOR_GUARD:
        return at->stack - FRAME_SIZE;
    case ANCHOR_STACK:
        return at->stack;
    case ANCHOR_HEAP:
        return at->heap;
    case ANCHOR_BRK:
        return at->end;
    case ANCHOR_TRAPFRAME:
        return profile->trapframe ? profile->trapframe : profile->maxva - 2 * FRAME_SIZE;
    case ANCHOR_TRAMPOLINE:
        return profile->trampoline ? profile->trampoline : profile->maxva - FRAME_SIZE;
    case ANCHOR_MAXVA:
        return profile->maxva;
    default:
        return at && anchor >= ANCHOR_MAP ? at->mappings[anchor - ANCHOR_MAP] : 0;
    }
}

// False if one counts from a mapping that the subject never had. In Sv32 an address or a size is
// what fits in a register.
static bool resolve_operands(struct action *action, unsigned repeat)
{
    bool narrow = action->profile->options.mode == MODE_SV32 && action->task;
    for (unsigned i = 0; i < OPERAND_LIMIT; i++) {
        struct operand operand = action->step->operands[i];
        uint64_t base = operand.anchor ? anchor_value(action, operand.anchor) : 0;
        uint64_t value = base + operand.offset + (i ? 0 : (uint64_t)repeat * action->step->stride);
        if (operand.anchor >= ANCHOR_MAP && !base)
            return false;
        bool cut = narrow && operation_operand(action->step->operation, i) != OPERAND_PHYSICAL;
        action->job.call.operands[i] = cut ? (uint32_t)value : value;
    }
    return true;
}

static bool is_supported(const struct kernel_profile *profile, const struct step *step)
{
    bool is_of_process = step->subject == SUBJECT_PROCESS || step->subject == SUBJECT_NONE;
    uint64_t offered = is_of_process ? profile->process_operations : profile->table_operations;
    return step->operation == OP_PRESSURE || step->operation == OP_DRAIN ||
           offered & OPERATION_BIT(step->operation);
}

static bool find_tasks(struct action *action, unsigned repeat)
{
    const struct step *step = action->step;
    struct task *tasks = action->runner->model.tasks;
    bool table = step->subject == SUBJECT_TABLE;
    unsigned first = table ? FIRST_TABLE_SPACE : 0;
    action->job.call.space = first + step->name;
    action->task = &tasks[action->job.call.space];
    if (operation_names_other(step->operation)) {
        repeat = operation_starts_other(step->operation) ? repeat : 0;
        if (step->other + repeat >= subject_table[step->subject].limit)
            return false;
        action->job.call.other = first + step->other + repeat;
        action->other = &tasks[action->job.call.other];
    }
    if (action->task->blocked || (action->other && action->other->blocked))
        return false;
    if (step->operation == OP_UVMCREATE)
        return !action->task->space;
    if (table && !action->task->space && step->operation != OP_UVMFREE)
        action_imply(action, OP_UVMCREATE, action->task, 0, 0);
    return action->task->space && !runner_has_stopped(action->runner);
}

void action_begin(struct action *action, struct runner *runner, const struct step *step)
{
    *action = (struct action){.runner = runner,
                              .checker = &runner->checker,
                              .profile = &runner->profile,
                              .step = step,
                              .meaning = meaning_of(step->operation)};
}

bool action_prepare(struct action *action, unsigned hart, unsigned repeat)
{
    const struct step *step = action->step;
    struct job *job = &action->job;
    job->call.operation = step->operation;
    job->call.hart = hart;
    job->reply.outcome = OUTCOME_SKIPPED;
    bool has_task = step->subject == SUBJECT_PROCESS || step->subject == SUBJECT_TABLE;
    action->unsupported = !is_supported(action->profile, step);
    if (action->unsupported || (has_task && !find_tasks(action, repeat)))
        return false;
    if (!resolve_operands(action, repeat))
        return false;
    job->call.has_threads = has_task && action->task->space && action->task->space->had_threads;
    if (!action->meaning->prepare(action) || runner_has_stopped(action->runner)) {
        // A request that only some kernels take may have its result written beside it.
        action->unsupported |= !action->profile->has.checked_requests &&
                               step->expectation != EXPECT_NOTHING && step->operation != OP_FORK &&
                               job->reply.outcome == OUTCOME_SKIPPED;
        return false;
    }
    job->interrupt_at = step->interrupt;
    job->allowance.fail_at = step->fail;
    job->allowance.keeps_failing = step->keeps_failing;
    job->allowance.exempt = action->implied || action->runner->playback.plentiful ||
                            action->profile->panics_without_memory;
    return true;
}

uint64_t action_span(const struct action *action)
{
    const struct kernel_profile *profile = action->profile;
    const struct space *space = action_space(action);
    uint64_t pages = (space->at.end >> FRAME_SHIFT) + action_sharing(action)->pages_mapped;
    if (profile->has.skips_holes) {
        uint64_t used =
            (profile->options.ram >> FRAME_SHIFT) - action->runner->machine->pool.free_frames;
        return task_is_process(action->task) ? MINIMUM(pages, used) : used;
    }
    if (profile->sparse_tables) { // its memory may start far above 0
        pages = 0;
        VECTOR_EACH(region, &space->regions)
            pages += (region->end - region->start) >> FRAME_SHIFT;
    }
    return pages;
}

bool action_launch(struct action *action)
{
    struct runner *runner = action->runner;
    uint64_t ram = action->profile->options.ram;
    action->again = false;
    action->table_pages = action->checker->news.table_pages;
    action->answered = !action->job.access && !action->meaning->perform;
    action->job.state = JOB_NEW;
    // Whatever the request, the kernel may fill all of RAM and empty it again, and end the process.
    bool may_end = action->task && action->task->space && !action->profile->has.skips_holes;
    action->job.pages = MAXIMUM(action->pages, may_end ? action_span(action) : 0) +
                        8 * MINIMUM(action->work, ram) + (ram >> FRAME_SHIFT);
    runner->playback.stores_before_call = runner->machine->journal.stores.count;
    runner->machine->clock++;
    if (action->task && action->task->space)
        action_table(action)->acted_in = action->checker->round + 1;
    uint64_t pages = action->job.access ? 0 : action->pages; // an access counts them at each fault
    return machine_spend(runner->machine, 1 + action->work + pages / PAGES_PER_UNIT);
}

// The call ought to panic. If it does, all that it did is undone.
static void provoke_panic(struct action *action)
{
    struct backend *backend = action->runner->backend;
    struct incident *incident = &backend->machine->incident;
    backend->methods->attempt(backend, &action->job);
    // The machine objects to a second free before the kernel gets to.
    if (incident->kind == INCIDENT_PANIC || incident->kind == INCIDENT_FREED_TWICE) {
        incident_clear(incident);
        action->job.reply = (struct kernel_reply){.outcome = OUTCOME_PANIC};
    } else if (incident->kind == INCIDENT_NONE && action->runner->playback.judges) {
        evidence_begin(action->checker, RULE_ACCEPTED, 0, "did not panic at %s",
                       action->promise.flaw);
    }
}

static void perform(struct action *action)
{
    struct backend *backend = action->runner->backend;
    const struct meaning *meaning = action->meaning;
    if (meaning->perform) {
        action->job.reply.outcome = OUTCOME_OK;
        meaning->perform(action);
    } else if (action->promise.duty == DUTY_PANIC) {
        provoke_panic(action);
    } else {
        backend->methods->run(backend, &(struct job *){&action->job}, 1);
    }
}

bool action_refuse(struct action *action, enum kernel_error error, const char *flaw)
{
    action->promise = (struct promise){DUTY_REFUSE, error, flaw};
    return action->profile->has.checked_requests || action->step->subject == SUBJECT_PROCESS;
}

void action_refuse_for_posix(struct action *action, const char *flaw)
{
    action->promise =
        (struct promise){action_is_posix(action) ? DUTY_REFUSE : DUTY_OPEN, .flaw = flaw};
}

uint8_t *action_buffer(struct action *action)
{
    if (!action->workspace->buffer)
        action->workspace->buffer = memory_resize(NULL, COPY_LIMIT + BUFFER_MARGIN, 1);
    return action->job.call.buffer = action->workspace->buffer;
}

static const char *error_name(enum kernel_error error)
{
    static const char *const names[] = {"none",        "no memory", "invalid", "exists",
                                        "bad address", "bad image", "too long"};
    return error < COUNT_OF(names) ? names[error] : "unknown";
}

bool action_judge(struct action *action)
{
    struct checker *checker = action->checker;
    const struct promise *promise = &action->promise;
    const struct kernel_reply *reply = &action->job.reply;
    bool starved = action_starved(action), killed = reply->outcome == OUTCOME_KILLED;
    if (action_succeeded(action))
        return promise->duty != DUTY_REFUSE ||
               evidence_begin(checker, RULE_ACCEPTED, 0, "accepted %s", promise->flaw);
    if (promise->duty == DUTY_SUCCEED && !starved)
        return evidence_begin(checker, RULE_REFUSED, 0,
                              "%s a legal request, although no allocation failed",
                              killed ? "killed the process for" : "refused");
    if (!action->profile->has.error_codes || (starved && reply->error == KERNEL_ERROR_MEMORY))
        return true;
    enum kernel_error expected =
        promise->duty == DUTY_SUCCEED ? KERNEL_ERROR_MEMORY : promise->error;
    if (!expected || reply->error == expected)
        return true;
    evidence_begin(checker, RULE_WRONG_VALUE, 0, "returned the wrong error");
    return evidence_detail(checker, "it returned \"%s\", not \"%s\"", error_name(reply->error),
                           error_name(expected));
}

void action_tell_before(const struct action *action)
{
    const struct run_observer *observer = action->runner->playback.observer;
    if (observer && observer->before && !action->implied)
        observer->before(observer->context, action->step, &action->job.call);
}

void action_tell_called(const struct action *action)
{
    const struct run_observer *observer = action->runner->playback.observer;
    if (observer && observer->called && action->answered)
        observer->called(observer->context, &action->job.call, &action->job.reply, action->implied);
}

static void bury(struct action *action)
{
    if (action->task->space && action_endangers_threads(action))
        incident_note(&action->runner->machine->incident, INCIDENT_UNSUPPORTED, 0,
                      "the kernel ended a thread, and may have ended the others with it");
    runner_end_task(action->runner, action->task);
}

bool action_conclude(struct action *action)
{
    const struct meaning *meaning = action->meaning;
    if (action->promise.duty == DUTY_PANIC || action->job.reply.outcome == OUTCOME_SKIPPED)
        return true;
    if (action->promise.duty == DUTY_OPEN && action_succeeded(action))
        runner_stop_judging(action->runner);
    if (action->runner->playback.judges && !action->unjudged &&
        !(meaning->judge ?: action_judge)(action) && !tolerance_excuses(action->runner))
        return false;
    if (meaning->apply)
        meaning->apply(action);
    if (action->job.reply.outcome == OUTCOME_KILLED && task_is_process(action->task))
        bury(action);
    return !runner_has_stopped(action->runner);
}

bool action_check(struct runner *runner, bool failed)
{
    struct checker *checker = &runner->checker;
    sharing_settle(&runner->model.sharing, runner->playback.circumstances.operation);
    if (runner->playback.judges)
        return !machine_has_incident(runner->machine) &&
               (check_changes(checker, failed) ||
                (tolerance_excuses(runner) && check_leniently(checker))) &&
               (!checker->news.gone.count || loss_check(runner) ||
                (failed && check_blame_failure(checker)));
    (runner->judges ? check_pass_over : check_accept)(checker);
    incident_clear(&runner->machine->incident);
    return true;
}

static bool run_once(struct action *action)
{
    struct runner *runner = action->runner;
    if (action->job.state != JOB_BLOCKED && !action_launch(action))
        return false;
    perform(action);
    if (action_starved(action))
        runner->playback.failure = action->job.allowance.starved_at;
    if (runner_has_stopped(runner) || action->job.state == JOB_BLOCKED)
        return !runner_has_stopped(runner);
    action_tell_called(action);
    bool failed = action->meaning->atomic && action->job.reply.outcome == OUTCOME_ERROR;
    if (!action_conclude(action) || !action_check(runner, failed))
        return false;
    if (failed && action->profile->has.full_rollback && runner->playback.judges &&
        action->checker->news.table_pages > action->table_pages)
        return evidence_begin(action->checker, RULE_PARTIAL_EFFECT, runner->playback.failure,
                              "failed, and kept a table that it had added");
    return true;
}

bool action_complete(struct action *action)
{
    do {
        if (!run_once(action))
            return false;
    } while (action->again);
    return true;
}

void action_finish(struct action *action)
{
    const struct meaning *meaning = action->meaning;
    if (meaning->verify && action->runner->playback.judges && !action->unjudged &&
        !meaning->verify(action) && !tolerance_excuses(action->runner))
        return;
    if (meaning->finish)
        meaning->finish(action);
}

enum outcome action_imply(const struct action *action, enum operation operation, struct task *task,
                          uint64_t first, uint64_t second)
{
    struct runner *runner = action->runner;
    bool process = task_is_process(task);
    struct step step = {
        .operation = operation,
        .subject = process ? SUBJECT_PROCESS : SUBJECT_TABLE,
        .name = task->number - (process ? 0 : FIRST_TABLE_SPACE),
        .operands = {{.offset = first}, {.offset = second}},
    };
    struct action implied;
    action_begin(&implied, runner, &step);
    implied.implied = true;
    enum operation outer = runner->playback.circumstances.operation;
    runner->playback.circumstances.operation = operation;
    if (action_prepare(&implied, action->job.call.hart, 0) && action_complete(&implied)) {
        if (implied.job.state == JOB_BLOCKED)
            incident_note(&runner->machine->incident, INCIDENT_UNSUPPORTED, 0,
                          "a step that vmfuzz added on the way to another blocked");
        else
            action_finish(&implied);
    }
    if (!runner_has_stopped(runner))
        runner->playback.circumstances.operation = outer;
    return runner_has_stopped(runner) ? OUTCOME_SKIPPED : implied.job.reply.outcome;
}
