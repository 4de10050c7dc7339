// Steps on the allocator itself. The references that the trace holds are the frames' `loans`.
#include "check/frames.h"
#include "run/action.h"
#include "run/capacity.h"

static bool check_junk(struct action *action, const struct frame *frame, const char *verb)
{
    if (!action->profile->has.junk_fills || frame->written == ALL_LINES)
        return true;
    return evidence_begin(action->checker, RULE_WRONG_VALUE, 0,
                          "%s frame 0x%lx without filling it with junk", verb,
                          ram_address(&action->runner->machine->ram, frame));
}

static bool prepare_take(struct action *action)
{
    const struct block *block = &action->runner->playback.blocks[action->step->name];
    for (uint64_t offset = 0; offset < block->size; offset += FRAME_SIZE)
        if (ram_frame(&action->runner->machine->ram, block->start + offset)->uses.loans)
            return false;
    action->situation = action_operand(action, 0);
    action->pages = UINT64_C(1) << action_operand(action, 0);
    return action->profile->has.checked_requests ||
           action->pages <= MAXIMUM(1, action->profile->largest_block);
}

static struct block block_taken(const struct action *action)
{
    return (struct block){action->job.reply.value, action->pages * FRAME_SIZE};
}

static bool judge_take(struct action *action)
{
    struct block block = block_taken(action);
    if (!action_succeeded(action))
        return action_judge(action);
    for (uint64_t offset = 0; offset < block.size; offset += FRAME_SIZE) {
        const struct frame *frame = ram_frame(&action->runner->machine->ram, block.start + offset);
        if (!frame || block.start % block.size)
            return evidence_begin(action->checker, RULE_WRONG_VALUE, 0,
                                  "issued a block at 0x%lx, which is not aligned to its size",
                                  block.start);
        if (!check_junk(action, frame, "issued"))
            return false;
    }
    return true;
}

static void add_loans(struct action *action, uint64_t address, int change)
{
    struct frame *frame = ram_frame(&action->runner->machine->ram, address);
    if (frame) {
        ram_touch(&action->runner->machine->ram, frame);
        frame->uses.loans += change;
    }
}

static void apply_take(struct action *action)
{
    struct block block = block_taken(action);
    if (!action_succeeded(action))
        return;
    for (uint64_t offset = 0; offset < block.size; offset += FRAME_SIZE)
        add_loans(action, block.start + offset, 1);
    action->runner->playback.blocks[action->step->name] = block;
}

static bool prepare_reference(struct action *action)
{
    const struct block *block = &action->runner->playback.blocks[action->step->name];
    uint64_t address = action->job.call.operands[0] += block->start;
    const struct frame *frame =
        frame_offset(address) ? NULL : ram_frame(&action->runner->machine->ram, address);
    if (block->size == 0)
        return false;
    action->situation = frame ? 1 + MINIMUM(frame->uses.loans, 3) + (frame->uses.loans > 255) : 0;
    if (frame && frame->uses.loans)
        return true;
    // Another's frame is a mistake that no allocator could notice.
    action->promise = (struct promise){.duty = DUTY_PANIC, .flaw = "a frame that is not in use"};
    return action->profile->has.checked_requests && (!frame || frame->state != FRAME_ISSUED);
}

static bool judge_reference(struct action *action)
{
    const struct frame *frame = ram_frame(&action->runner->machine->ram, action_operand(action, 0));
    bool was_last = action->step->operation == OP_KFREE && frame->uses.loans == 1;
    return action_judge(action) &&
           (frame->state != FRAME_FREE || !was_last || check_junk(action, frame, "freed"));
}

static void apply_reference(struct action *action)
{
    add_loans(action, action_operand(action, 0), action->step->operation == OP_KSHARE ? 1 : -1);
}

static bool prepare_pressure(struct action *action)
{
    action->situation = MINIMUM(action_operand(action, 0), 2);
    return !action->profile->panics_without_memory;
}

static void perform_pressure(struct action *action)
{
    action->runner->machine->pool.budget =
        action->runner->playback.plentiful ? PRESSURE_OFF : action_operand(action, 0);
}

static bool prepare_drain(struct action *action)
{
    return action->runner->backend->can_ask_allocator && !action->profile->never_frees;
}

// The audit is a check, and no step of the kernel's.
static void perform_drain(struct action *action)
{
    (void)action;
}

static bool judge_drain(struct action *action)
{
    struct machine *machine = action->runner->machine;
    uint64_t work = pool_work_of_emptying(&machine->pool) + capacity_work(action->runner);
    if (!machine_spend(machine, work))
        return false;
    machine->work -= work; // the audit counts it as it goes
    machine->hart = &machine->harts[action->job.call.hart];
    return frames_audit(action->checker) && capacity_audit(action->runner);
}

const struct meaning take_meaning = {
    .prepare = prepare_take, .judge = judge_take, .apply = apply_take, .atomic = true};
const struct meaning reference_meaning = {
    .prepare = prepare_reference, .judge = judge_reference, .apply = apply_reference};
const struct meaning pressure_meaning = {.prepare = prepare_pressure, .perform = perform_pressure};
const struct meaning drain_meaning = {
    .prepare = prepare_drain, .perform = perform_drain, .judge = judge_drain};
