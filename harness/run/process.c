// The steps that grow, shrink, copy and end a process, and that give it threads.
#include "run/reach.h"
#include "run/trapframe.h"

enum {
    NEAR_A_MAPPING = 256 * FRAME_SIZE, // a kernel may keep a gap below mappings and trapframes
    PROMISED_THREADS = 4,
    SMALL_HEAP = 8 << 20, // a kernel that has mappings may begin them here
};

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

static bool has_mapping_in(const struct space *space, uint64_t from, uint64_t to)
{
    EACH_REGION(region, space, from, to)
        if (region->mapping)
            return true;
    return false;
}

// For a legal request.
static void heed_neighbours(struct action *action, uint64_t end, uint64_t size)
{
    const struct space *space = action_space(action);
    const struct claim *claim = &action->claim;
    bool had_mappings = action_sharing(action)->mappings.count;
    if (action->sbrk.shrinks) {
        if (had_mappings && (has_mapping_in(space, claim->from, claim->to) ||
                             (action->profile->sharing.maps_at_break &&
                              !space_is_full(space, claim->from, claim->to))))
            action->promise.duty = DUTY_OPEN;
    } else if (had_mappings && has_mapping_in(space, claim->from, claim->to)) {
        action_refuse(action, KERNEL_ERROR_EXISTS, "a heap that runs into a mapping");
    } else if ((had_mappings && !action->profile->has.precise_break &&
                (end + size > SMALL_HEAP ||
                 has_mapping_in(space, claim->to, claim->to + NEAR_A_MAPPING))) ||
               (space->had_threads && end + size + NEAR_A_MAPPING > action->profile->break_limit)) {
        action_excuse(action);
    }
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
    if (action->promise.duty == DUTY_REFUSE)
        return;
    action->claim =
        action->sbrk.shrinks
            ? (struct claim){frame_up(end - MINIMUM(size, end)), frame_up(end), .takes = true}
            : (struct claim){frame_up(end), frame_up(end + size), .gives = true};
    heed_neighbours(action, end, size);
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
    const struct space *space = action_space(action);
    if (action->sbrk.shrinks && action->profile->keeps_program &&
        action->sbrk.left > space->at.end - MINIMUM(space->at.end, space->at.heap))
        return false;
    // Above the heap may lie room for a stack to grow into, and only the kernel knows how much.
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
    uint64_t end = action->job.reply.size;
    // If the kernel reports success and yet the break has not moved, the model grows all the same.
    // That is a finding wherever the step is judged.
    if (action_succeeded(action) && action->promise.duty == DUTY_SUCCEED && !action->sbrk.shrinks &&
        end == space->at.end)
        end += action_operand(action, 0);
    uint64_t old_top = frame_up(space->at.end), top = frame_up(end);
    if (action->job.reply.outcome == OUTCOME_KILLED)
        return;
    action->again = action_succeeded(action) && !goes_below_zero(action) && action->sbrk.left &&
                    action->promise.duty != DUTY_REFUSE;
    space->at.end = end;
    space_remove(space, MINIMUM(top, old_top), MAXIMUM(top, old_top));
    if (top > old_top)
        space_add(space, layout_data_region(action->profile, old_top, top));
    if (action->again)
        plan_sbrk(action);
}

// Each other hart may be starting a task too.
static void heed_process_limit(struct action *action)
{
    if (action->runner->model.processes +
            (action->concurrent ? action->profile->options.harts : 1) >
        action->profile->process_limit)
        action_excuse(action);
}

static bool prepare_fork(struct action *action)
{
    heed_process_limit(action);
    // All processes may share one table of mappings.
    if (!action->profile->has.checked_requests &&
        2 * sharing_count(action_sharing(action), NULL) > action->profile->sharing.mapping_limit)
        action_excuse(action);
    action->pages = action_span(action);
    action->situation =
        action_size_class(action_space(action)->at.end) << 2 |
        ((action->runner->model.processes > 1) + (action->runner->model.processes > 8) +
         (action->runner->model.processes > 255));
    return !action->other->space;
}

static bool judge_fork(struct action *action)
{
    bool has_break = action->profile->process_operations & OPERATION_BIT(OP_SBRK);
    if (!action_succeeded(action) || !has_break ||
        action->job.reply.size == action_space(action)->at.end)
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
    if (action_sharing(action)->spaces.count)
        sharing_inherit(action_sharing(action), action->other->space,
                        action_is_posix(action) || action->profile->sharing.forks_segments);
}

static bool verify_fork(struct action *action)
{
    return trapframe_check(action->runner, action->other);
}

static bool prepare_thread(struct action *action)
{
    const struct space *space = action_space(action);
    heed_process_limit(action);
    if (space->tasks >= PROMISED_THREADS ||
        space->at.end + NEAR_A_MAPPING > action->profile->break_limit)
        action_excuse(action);
    action->job.call.operands[0] = space->at.stack;
    action->situation = MINIMUM(space->tasks, 3);
    return !action->other->space &&
           reach_of(action, space->at.stack, FRAME_SIZE, ACCESS_STORE).sure == FRAME_SIZE;
}

static void apply_thread(struct action *action)
{
    struct task *thread = action->other;
    if (!action->profile->has.checked_requests) // the kernel may push a first frame
        reach_note_write(action, action_operand(action, 0), NULL, FRAME_SIZE);
    if (!action_succeeded(action))
        return;
    model_join(&action->runner->model, thread, action_space(action));
    model_inherit(thread, action->task);
    thread->trapframe = action->job.reply.value;
    thread->stack_pointer = action->job.reply.stack_pointer;
    checker_follow_threads(action->checker, action->task);
}

// Whatever it merges, no process may see a difference.
static bool prepare_merge(struct action *action)
{
    action->promise.duty = DUTY_EITHER;
    VECTOR_EACH(task, &action->runner->model.used)
        action->pages += (*task)->space ? (*task)->space->at.end >> FRAME_SHIFT : 0;
    return true;
}

static bool prepare_exit(struct action *action)
{
    action->pages = action_span(action);
    action->situation = action_size_class(action_space(action)->at.end) << 1 |
                        (action->runner->model.processes > 1);
    return action->task->is_thread || !action_endangers_threads(action);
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
const struct meaning thread_meaning = {
    .prepare = prepare_thread, .apply = apply_thread, .verify = verify_fork, .atomic = true};
const struct meaning merge_meaning = {.prepare = prepare_merge};
