// The steps that grow, shrink, copy and end a process.
#include "run/action.h"
#include "run/trapframe.h"

// A kernel need not promise more memory than it has.
static bool may_refuse(uint64_t end)
{
    const struct kernel_profile *profile = world.profile;
    if (profile->promised_break && end > profile->promised_break)
        return true;
    return end > profile->options.ram / 2 &&
           (end >> FRAME_SHIFT >= pool.free_frames || !world.pool_is_known);
}

// Plans the next call. A change that the kernel's argument cannot hold takes several.
static void plan_sbrk(struct action *action)
{
    const struct kernel_profile *profile = world.profile;
    uint64_t end = action->space->end, size = MINIMUM(action->sbrk.left, profile->sbrk_limit);
    if (size < action->sbrk.left)
        size = frame_down(size);
    uint64_t extent = end + size - (profile->first_image ? action->space->text : 0);
    action->sbrk.left -= size;
    action->call.operands[0] = action->sbrk.shrinks ? -size : size;
    action->promise = (struct promise){0};
    action->pages =
        action->sbrk.shrinks ? MINIMUM(size >> FRAME_SHIFT, action_span_of(action->space)) : 0;
    if (action->sbrk.shrinks && size > end && profile->exact)
        action_refuse(action, KERNEL_ERROR_INVALID, "a break below zero");
    else if (!action->sbrk.shrinks && size > profile->break_limit - end)
        action_refuse(action, KERNEL_ERROR_INVALID, "a break past the top of user memory");
    else if (!profile->exact && (action->sbrk.shrinks ? size > end : may_refuse(extent)))
        action->promise.duty = DUTY_EITHER;
}

static bool prepare_sbrk(struct action *action)
{
    uint64_t change = action->call.operands[0];
    if (action->step->operands[0].anchor)
        change -= action->space->end;
    if (world.geometry->mode == MODE_SV32)
        change = (int32_t)change;
    action->sbrk.shrinks = (int64_t)change < 0;
    action->sbrk.left = action->sbrk.shrinks ? -change : change;
    action->situation = action_size_class(action->sbrk.left) << 3 | action->sbrk.shrinks << 2 |
                        (action->call.operands[1] != 0) << 1 |
                        (frame_offset(action->space->end) != 0);
    plan_sbrk(action);
    return true;
}

static void move_break(struct space *space, uint64_t end)
{
    uint64_t old_top = frame_up(space->end), top = frame_up(end);
    space->end = end;
    if (top < old_top) {
        model_remove(&space->memory, top, old_top);
        check_range(space, top, old_top);
    } else {
        model_add(&space->memory, image_data_region(old_top, top));
    }
}

static bool conclude_sbrk(struct action *action)
{
    struct space *space = action->space;
    if (!action_judge(action))
        return false;
    if (action->reply.outcome == OUTCOME_KILLED)
        return true;
    uint64_t end = action->reply.size, expected = space->end + action->call.operands[0];
    bool below_zero = action->sbrk.shrinks && expected > space->end;
    if (!action_succeeded(action) || below_zero)
        expected = action_succeeded(action) && end == 0 ? 0 : space->end;
    if (end != expected && !ram.unwatched) {
        evidence_begin(action_succeeded(action) ? RULE_WRONG_VALUE : RULE_PARTIAL_EFFECT, 0, "%s",
                       below_zero                 ? "let the break wrap around below zero"
                       : action_succeeded(action) ? "left the break in the wrong place"
                                                  : "failed, and yet moved the break");
        return evidence_detail("the break of %s was 0x%lx and is 0x%lx; expected 0x%lx",
                               space_name(space), space->end, end, expected);
    }
    move_break(space, end);
    action->again = action_succeeded(action) && !below_zero && action->sbrk.left &&
                    action->promise.duty != DUTY_REFUSE;
    if (action->again)
        plan_sbrk(action);
    return true;
}

static bool prepare_fork(struct action *action)
{
    // Each other hart may be forking too.
    if (world.processes + (action->concurrent ? world.profile->options.harts : 1) >
        world.profile->process_limit)
        action->promise.duty = DUTY_EITHER;
    action->pages = action_span_of(action->space);
    action->situation = action_size_class(action->space->end) << 2 |
                        ((world.processes > 1) + (world.processes > 8) + (world.processes > 255));
    return !action->other->alive;
}

static bool conclude_fork(struct action *action)
{
    if (!action_judge(action))
        return false;
    if (!action_succeeded(action))
        return true;
    space_begin(action->other, action->reply.root);
    space_inherit(action->other, action->space);
    if (action->reply.size == action->space->end || ram.unwatched)
        return true;
    return evidence_begin(RULE_WRONG_VALUE, 0, "gave the child a break of 0x%lx, not 0x%lx",
                          action->reply.size, action->space->end);
}

static bool finish_fork(struct action *action)
{
    return trapframe_check(action->other);
}

static bool prepare_exit(struct action *action)
{
    action->pages = action_span_of(action->space);
    action->situation = action_size_class(action->space->end) << 1 | (world.processes > 1);
    return true;
}

static bool conclude_exit(struct action *action)
{
    if (action_succeeded(action))
        space_end(action->space);
    return action_judge(action);
}

static bool prepare_sp(struct action *action)
{
    const struct region *region = model_region(&action->space->memory, action->call.operands[0]);
    action->situation = region ? 1 + region->kind : 0;
    return true;
}

static bool conclude_sp(struct action *action)
{
    action->space->stack_pointer = action->call.operands[0];
    trapframe_save(action->space, action->call.operands[0]);
    return action_judge(action);
}

const struct handler sbrk_handler = {
    .prepare = prepare_sbrk, .conclude = conclude_sbrk, .atomic = true};
const struct handler fork_handler = {
    .prepare = prepare_fork, .conclude = conclude_fork, .finish = finish_fork, .atomic = true};
const struct handler exit_handler = {.prepare = prepare_exit, .conclude = conclude_exit};
const struct handler sp_handler = {.prepare = prepare_sp, .conclude = conclude_sp};
