// The steps that grow, shrink, copy and end a process.
#include "run/action.h"
#include "run/trapframe.h"

// A kernel need not promise more memory than it has.
static bool may_refuse(const struct action *action, uint64_t end)
{
    const struct kernel_profile *profile = action->profile;
    if (profile->promised_break && end > profile->promised_break)
        return true;
    return end > profile->options.ram / 2 &&
           (end >> FRAME_SHIFT >= action->runner->machine->pool.free_frames ||
            !action->checker->pool_is_known);
}

// Plans the next call. A change that the kernel's argument cannot hold takes several.
static void plan_sbrk(struct action *action)
{
    const struct kernel_profile *profile = action->profile;
    uint64_t end = action_space(action)->at.end,
             size = MINIMUM(action->sbrk.left, profile->sbrk_limit);
    if (size < action->sbrk.left)
        size = frame_down(size);
    uint64_t extent = end + size - (profile->first_image ? action_space(action)->at.text : 0);
    action->sbrk.left -= size;
    action->job.call.operands[0] = action->sbrk.shrinks ? -size : size;
    action->promise = (struct promise){0};
    action->pages = action->sbrk.shrinks ? MINIMUM(size >> FRAME_SHIFT, action_span(action)) : 0;
    if (action->sbrk.shrinks && size > end && profile->has.precise_break)
        action_refuse(action, KERNEL_ERROR_INVALID, "a break below zero");
    else if (!action->sbrk.shrinks && size > profile->break_limit - end)
        action_refuse(action, KERNEL_ERROR_INVALID, "a break past the top of user memory");
    else if (!profile->has.precise_break &&
             (action->sbrk.shrinks ? size > end : may_refuse(action, extent)))
        action->promise.duty = DUTY_EITHER;
}

static bool prepare_sbrk(struct action *action)
{
    uint64_t change = action_operand(action, 0);
    if (action->step->operands[0].anchor)
        change -= action_space(action)->at.end;
    if (action->runner->machine->geometry->mode == MODE_SV32)
        change = (int32_t)change;
    action->sbrk.shrinks = (int64_t)change < 0;
    action->sbrk.left = action->sbrk.shrinks ? -change : change;
    action->situation = action_size_class(action->sbrk.left) << 3 | action->sbrk.shrinks << 2 |
                        (action_operand(action, 1) != 0) << 1 |
                        (frame_offset(action_space(action)->at.end) != 0);
    // Above the heap may lie room for a stack to grow into, and only the kernel knows how much.
    const struct space *space = action_space(action);
    uint64_t room =
        action->profile->break_limit - MINIMUM(action->profile->break_limit, space->at.end);
    if (!action->sbrk.shrinks && !action->runner->layout.is_usual &&
        !space_is_vacant(space, frame_up(space->at.end), space->at.end + MINIMUM(change, room)))
        return false;
    plan_sbrk(action);
    return true;
}

static bool goes_below_zero(const struct action *action)
{
    return action->sbrk.shrinks && -action_operand(action, 0) > action_space(action)->at.end;
}

static bool judge_sbrk(struct action *action)
{
    uint64_t old = action_space(action)->at.end, end = action->job.reply.size;
    uint64_t expected = old + action_operand(action, 0);
    bool succeeded = action_succeeded(action), below_zero = goes_below_zero(action);
    if (!action_judge(action))
        return false;
    if (!succeeded || below_zero)
        expected = succeeded && end == 0 ? 0 : old;
    if (action->job.reply.outcome == OUTCOME_KILLED || end == expected) {
        check_range(action->checker, action_table(action), frame_up(expected), frame_up(old));
        return true;
    }
    evidence_begin(action->checker, succeeded ? RULE_WRONG_VALUE : RULE_PARTIAL_EFFECT, 0, "%s",
                   below_zero  ? "let the break wrap around below zero"
                   : succeeded ? "left the break in the wrong place"
                               : "failed, and yet moved the break");
    return evidence_detail(action->checker,
                           "the break of %s was 0x%lx and is 0x%lx; expected 0x%lx",
                           TABLE_NAME(action_table(action)), old, end, expected);
}

static void apply_sbrk(struct action *action)
{
    struct space *space = action_space(action);
    uint64_t old_top = frame_up(space->at.end), top = frame_up(action->job.reply.size);
    if (action->job.reply.outcome == OUTCOME_KILLED)
        return;
    action->again = action_succeeded(action) && !goes_below_zero(action) && action->sbrk.left &&
                    action->promise.duty != DUTY_REFUSE;
    space->at.end = action->job.reply.size;
    if (top < old_top)
        space_remove(space, top, old_top);
    else
        space_add(space, layout_data_region(action->profile, old_top, top));
    if (action->again)
        plan_sbrk(action);
}

static bool prepare_fork(struct action *action)
{
    // Each other hart may be forking too.
    if (action->runner->model.processes +
            (action->concurrent ? action->profile->options.harts : 1) >
        action->profile->process_limit)
        action->promise.duty = DUTY_EITHER;
    action->pages = action_span(action);
    action->situation =
        action_size_class(action_space(action)->at.end) << 2 |
        ((action->runner->model.processes > 1) + (action->runner->model.processes > 8) +
         (action->runner->model.processes > 255));
    return !action->other->space;
}

static bool judge_fork(struct action *action)
{
    if (!action_succeeded(action) || action->job.reply.size == action_space(action)->at.end)
        return action_judge(action);
    return evidence_begin(action->checker, RULE_WRONG_VALUE, 0,
                          "gave the child a break of 0x%lx, not 0x%lx", action->job.reply.size,
                          action_space(action)->at.end);
}

static void apply_fork(struct action *action)
{
    if (!action_succeeded(action))
        return;
    runner_start_task(action->runner, action->other, action->job.reply.root);
    model_inherit(action->other, action->task);
}

static bool verify_fork(struct action *action)
{
    return trapframe_check(action->runner, action->other);
}

static bool prepare_exit(struct action *action)
{
    action->pages = action_span(action);
    action->situation = action_size_class(action_space(action)->at.end) << 1 |
                        (action->runner->model.processes > 1);
    return true;
}

static void apply_exit(struct action *action)
{
    if (action_succeeded(action))
        runner_end_task(action->runner, action->task);
}

static bool prepare_sp(struct action *action)
{
    const struct region *region = space_region(action_space(action), action_operand(action, 0));
    action->situation = region ? 1 + region->kind : 0;
    return true;
}

static void apply_sp(struct action *action)
{
    action->task->stack_pointer = action_operand(action, 0);
    trapframe_save(action->runner, action->task, action_operand(action, 0));
}

const struct meaning sbrk_meaning = {
    .prepare = prepare_sbrk, .judge = judge_sbrk, .apply = apply_sbrk, .atomic = true};
const struct meaning fork_meaning = {.prepare = prepare_fork,
                                     .judge = judge_fork,
                                     .apply = apply_fork,
                                     .verify = verify_fork,
                                     .atomic = true};
const struct meaning exit_meaning = {.prepare = prepare_exit, .apply = apply_exit};
const struct meaning sp_meaning = {.prepare = prepare_sp, .apply = apply_sp};
