#include "run/action.h"

#include "check/mirror.h"
#include "machine/lock.h"

struct stage stage;

static const struct handler *const handlers[OPERATION_COUNT] = {
    [OP_SBRK] = &sbrk_handler,
    [OP_LOAD] = &touch_handler,
    [OP_STORE] = &touch_handler,
    [OP_FETCH] = &touch_handler,
    [OP_COPYIN] = &copy_handler,
    [OP_COPYOUT] = &copy_handler,
    [OP_COPYINSTR] = &string_handler,
    [OP_FORK] = &fork_handler,
    [OP_EXEC] = &exec_handler,
    [OP_EXIT] = &exit_handler,
    [OP_WAIT] = &copy_handler,
    [OP_PROTECT] = &protect_handler,
    [OP_SP] = &sp_handler,
    [OP_UVMCREATE] = &create_handler,
    [OP_MAPPAGES] = &map_handler,
    [OP_UVMALLOC] = &grow_handler,
    [OP_UVMRESERVE] = &grow_handler,
    [OP_UVMDEALLOC] = &unmap_handler,
    [OP_UVMUNMAP] = &unmap_handler,
    [OP_UVMCOPY] = &table_copy_handler,
    [OP_UVMCLEAR] = &protect_handler,
    [OP_UVMFREE] = &table_free_handler,
    [OP_FREEWALK] = &table_free_handler,
    [OP_WALKADDR] = &translate_handler,
    [OP_KALLOC] = &take_handler,
    [OP_KSHARE] = &reference_handler,
    [OP_KFREE] = &reference_handler,
    [OP_PRESSURE] = &pressure_handler,
    [OP_DRAIN] = &drain_handler,
};

static uint8_t *buffers[HART_LIMIT];

uint8_t *stage_buffer(unsigned hart_number)
{
    if (!buffers[hart_number])
        buffers[hart_number] = memory_resize(NULL, COPY_LIMIT + BUFFER_MARGIN, 1);
    return buffers[hart_number];
}

void stage_free_buffers(void)
{
    for (unsigned i = 0; i < HART_LIMIT; i++) {
        free(buffers[i]);
        buffers[i] = NULL;
    }
}

static const struct handler *handler_of(const struct action *action)
{
    return handlers[action->step->operation];
}

static uint64_t anchor_value(const struct space *space, enum anchor anchor)
{
    const struct kernel_profile *profile = world.profile;
    uint64_t top = profile->maxva;
    switch (space ? anchor : ANCHOR_NONE) {
    case ANCHOR_TEXT:
        return space->text;
    case ANCHOR_DATA:
        return space->data;
    case ANCHOR_GUARD:
        return space->stack - FRAME_SIZE;
    case ANCHOR_STACK:
        return space->stack;
    case ANCHOR_HEAP:
        return space->heap;
    case ANCHOR_BRK:
        return space->end;
    case ANCHOR_TRAPFRAME:
        return profile->trapframe ? profile->trapframe : top - 2 * FRAME_SIZE;
    case ANCHOR_TRAMPOLINE:
        return profile->trampoline ? profile->trampoline : top - FRAME_SIZE;
    case ANCHOR_MAXVA:
        return top;
    default:
        return 0;
    }
}

// In Sv32 an address or a size is what fits in a register.
static void resolve_operands(struct action *action)
{
    for (unsigned i = 0; i < OPERAND_LIMIT; i++) {
        struct operand operand = action->step->operands[i];
        uint64_t value =
            operand.offset + (operand.anchor ? anchor_value(action->space, operand.anchor) : 0);
        bool narrow = world.geometry->mode == MODE_SV32 && action->space && i < 2;
        action->call.operands[i] = narrow ? (uint32_t)value : value;
    }
}

static bool is_supported(const struct step *step)
{
    const struct kernel_profile *profile = world.profile;
    uint64_t offered =
        step->subject == SUBJECT_PROCESS ? profile->process_operations : profile->table_operations;
    return step->subject == SUBJECT_NONE || offered & OPERATION_BIT(step->operation);
}

static bool find_spaces(struct action *action, unsigned round)
{
    const struct step *step = action->step;
    bool table = step->subject == SUBJECT_TABLE;
    unsigned first = table ? FIRST_TABLE_SPACE : 0;
    action->call.space = first + step->name;
    action->space = &world.spaces[action->call.space];
    if (step->operation == OP_FORK || step->operation == OP_UVMCOPY) {
        if (step->other + round >= (table ? TABLE_LIMIT : PROCESS_LIMIT))
            return false;
        action->call.other = first + step->other + round;
        action->other = &world.spaces[action->call.other];
    }
    if (step->operation == OP_UVMCREATE)
        return !action->space->alive;
    if (table && !action->space->alive && step->operation != OP_UVMFREE)
        action_imply(action, OP_UVMCREATE, action->space, 0, 0);
    return action->space->alive && !stage_has_stopped();
}

bool action_prepare(struct action *action, unsigned hart_number, unsigned round)
{
    const struct step *step = action->step;
    action->call.operation = step->operation;
    action->call.hart = hart_number;
    action->reply.outcome = OUTCOME_SKIPPED;
    bool has_space = step->subject == SUBJECT_PROCESS || step->subject == SUBJECT_TABLE;
    action->unsupported = !is_supported(step);
    if (action->unsupported || (has_space && !find_spaces(action, round)))
        return false;
    resolve_operands(action);
    if (!handler_of(action)->prepare(action) || stage_has_stopped()) {
        // A request that only the core takes may have its result written beside it.
        action->unsupported = !world.profile->exact && step->expectation != EXPECT_NOTHING &&
                              step->operation != OP_FORK &&
                              action->reply.outcome == OUTCOME_SKIPPED;
        return false;
    }
    bool exempt = action->implied || stage.plentiful || world.profile->panics_without_memory;
    harts[hart_number].allowance = (struct allowance){
        .fail_at = step->fail, .keeps_failing = step->keeps_failing, .exempt = exempt};
    return true;
}

bool action_spend(uint64_t work)
{
    if (pool.work + work > pool.work_limit) {
        incident_note(INCIDENT_TOO_MUCH_WORK, 0, "too much work");
        return false;
    }
    pool.work += work;
    return true;
}

uint64_t action_span_of(const struct space *space)
{
    uint64_t pages = space->end >> FRAME_SHIFT, frames = world.profile->options.ram >> FRAME_SHIFT;
    if (!world.profile->exact && !world.profile->sparse_tables)
        return pages;
    if (!world.profile->exact) { // its memory may start far above 0
        pages = 0;
        VECTOR_EACH(region, &space->memory.regions)
            pages += (region->end - region->start) >> FRAME_SHIFT;
        return pages;
    }
    return space_is_process(space) ? MINIMUM(pages, frames - pool.free_frames)
                                   : frames - pool.free_frames;
}

bool action_perform(struct action *action)
{
    const struct handler *handler = handler_of(action);
    action->again = false;
    stage.began_at = ++ram.clock;
    if (action->space)
        action->space->acted_in = world.check + 1;
    if (!action_spend(1 + action->work + action->pages / PAGES_PER_UNIT))
        return false;
    if (handler->perform)
        return handler->perform(action);
    action->answered = true;
    if (action->promise.duty != DUTY_PANIC) {
        // Whatever the request, the kernel may fill all of RAM and empty it again.
        uint64_t pages = action->pages + 8 * MINIMUM(action->work, world.profile->options.ram) +
                         (world.profile->options.ram >> FRAME_SHIFT);
        return guest_call(&action->call, action->buffer_size, &action->reply, pages);
    }
    if (ram.unwatched || guest_panics(&action->call, &action->reply))
        action->reply = (struct kernel_reply){.outcome = OUTCOME_PANIC};
    else if (incident.kind == INCIDENT_NONE)
        evidence_begin(RULE_ACCEPTED, 0, "did not panic at %s", action->promise.flaw);
    return !stage_has_stopped();
}

bool action_refuse(struct action *action, enum kernel_error error, const char *flaw)
{
    action->promise = (struct promise){DUTY_REFUSE, error, flaw};
    return world.profile->exact || action->step->subject == SUBJECT_PROCESS;
}

static const char *error_name(enum kernel_error error)
{
    static const char *const names[] = {"none",        "no memory", "invalid", "exists",
                                        "bad address", "bad image", "too long"};
    return error < COUNT_OF(names) ? names[error] : "unknown";
}

bool action_judge(struct action *action)
{
    const struct promise *promise = &action->promise;
    const struct kernel_reply *reply = &action->reply;
    bool starved = action_starved(action), killed = reply->outcome == OUTCOME_KILLED;
    if (ram.unwatched)
        return true;
    if (action_succeeded(action))
        return promise->duty != DUTY_REFUSE ||
               evidence_begin(RULE_ACCEPTED, 0, "accepted %s", promise->flaw);
    if (promise->duty == DUTY_SUCCEED && !starved)
        return evidence_begin(RULE_REFUSED, 0, "%s a legal request, although no allocation failed",
                              killed ? "killed the process for" : "refused");
    if (!world.profile->exact || (starved && reply->error == KERNEL_ERROR_MEMORY))
        return true;
    enum kernel_error expected =
        promise->duty == DUTY_SUCCEED ? KERNEL_ERROR_MEMORY : promise->error;
    if (!expected || reply->error == expected)
        return true;
    evidence_begin(RULE_WRONG_VALUE, 0, "returned the wrong error");
    return evidence_detail("it returned \"%s\", not \"%s\"", error_name(reply->error),
                           error_name(expected));
}

void action_tell_before(const struct action *action)
{
    if (stage.observer && stage.observer->before && !action->implied)
        stage.observer->before(stage.observer->context, action->step, &action->call);
}

void action_tell_called(const struct action *action)
{
    if (stage.observer && stage.observer->called && action->answered)
        stage.observer->called(stage.observer->context, &action->call, &action->reply,
                               action->implied);
}

bool action_conclude(struct action *action)
{
    if (action->reply.outcome == OUTCOME_PANIC || action->reply.outcome == OUTCOME_SKIPPED)
        return true;
    if (!handler_of(action)->conclude(action))
        return false;
    if (action->reply.outcome == OUTCOME_KILLED && space_is_process(action->space))
        space_end(action->space);
    return true;
}

bool action_check(bool failed)
{
    lock_check_released();
    if (!ram.unwatched)
        return incident.kind == INCIDENT_NONE && check_changes(failed);
    tlb_settle();
    incident_clear();
    return true;
}

static bool run_once(struct action *action)
{
    size_t tables = mirror_news.tables;
    bool performed = action_perform(action);
    if (action_starved(action))
        stage.failure = harts[action->call.hart].allowance.starved_at;
    if (!performed)
        return false;
    action_tell_called(action);
    bool failed = handler_of(action)->atomic && action->reply.outcome == OUTCOME_ERROR;
    if (!action_conclude(action) || !action_check(failed))
        return false;
    if (failed && world.profile->exact && mirror_news.tables > tables)
        return evidence_begin(RULE_PARTIAL_EFFECT, stage.failure,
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

bool action_finish(struct action *action)
{
    return !handler_of(action)->finish || handler_of(action)->finish(action);
}

enum outcome action_imply(const struct action *action, enum operation operation,
                          struct space *space, uint64_t first, uint64_t second)
{
    bool process = space_is_process(space);
    struct step step = {
        .operation = operation,
        .subject = process ? SUBJECT_PROCESS : SUBJECT_TABLE,
        .name = space_number(space) - (process ? 0 : FIRST_TABLE_SPACE),
        .operands = {{.offset = first}, {.offset = second}},
    };
    struct action implied = {.step = &step, .implied = true};
    struct allowance allowance = harts[action->call.hart].allowance;
    if (action_prepare(&implied, action->call.hart, 0) && action_complete(&implied))
        action_finish(&implied);
    if (stage_has_stopped() && !stage.implied_at_stop)
        stage.implied_at_stop = operation + 1;
    harts[action->call.hart].allowance = allowance;
    return stage_has_stopped() ? OUTCOME_SKIPPED : implied.reply.outcome;
}
