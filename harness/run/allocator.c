// Steps on the allocator itself. The references that the trace holds are the frames' `loans`.
#include "run/allocator.h"

#include "check/frames.h"
#include "run/action.h"

struct block blocks[BLOCK_LIMIT];

// The core promises it of each frame that it issues or frees.
static bool check_junk(const struct frame *frame, const char *verb)
{
    if (!world.profile->exact || ram.unwatched || frame->written == ALL_LINES)
        return true;
    return evidence_begin(RULE_WRONG_VALUE, 0, "%s frame 0x%lx without filling it with junk", verb,
                          ram_address(frame));
}

static bool prepare_take(struct action *action)
{
    const struct block *block = &blocks[action->step->name];
    for (uint64_t offset = 0; offset < block->size; offset += FRAME_SIZE)
        if (ram_frame(block->start + offset)->uses.loans)
            return false;
    action->situation = action->call.operands[0];
    action->pages = UINT64_C(1) << action->call.operands[0];
    return world.profile->exact || action->pages <= MAXIMUM(1, world.profile->largest_block);
}

static bool conclude_take(struct action *action)
{
    struct block block = {action->reply.value, action->pages * FRAME_SIZE};
    if (!action_succeeded(action))
        return action_judge(action);
    for (uint64_t offset = 0; offset < block.size; offset += FRAME_SIZE) {
        struct frame *frame = ram_frame(block.start + offset);
        if (!frame || block.start % block.size)
            return evidence_begin(RULE_WRONG_VALUE, 0,
                                  "issued a block at 0x%lx, which is not aligned to its size",
                                  block.start);
        if (!check_junk(frame, "issued"))
            return false;
        ram_touch(frame);
        frame->uses.loans++;
    }
    blocks[action->step->name] = block;
    return true;
}

static bool prepare_reference(struct action *action)
{
    const struct block *block = &blocks[action->step->name];
    uint64_t address = action->call.operands[0] += block->start;
    const struct frame *frame = frame_offset(address) ? NULL : ram_frame(address);
    if (block->size == 0)
        return false;
    action->situation = frame ? 1 + MINIMUM(frame->uses.loans, 3) + (frame->uses.loans > 255) : 0;
    if (frame && frame->uses.loans)
        return true;
    // Another's frame is a mistake that no allocator could notice.
    action->promise = (struct promise){.duty = DUTY_PANIC, .flaw = "a frame that is not in use"};
    return world.profile->exact && (!frame || frame->state != FRAME_ISSUED);
}

static bool conclude_reference(struct action *action)
{
    struct frame *frame = ram_frame(action->call.operands[0]);
    ram_touch(frame);
    frame->uses.loans += action->step->operation == OP_KSHARE ? 1 : -1;
    return action_judge(action) &&
           (frame->state != FRAME_FREE || frame->uses.loans || check_junk(frame, "freed"));
}

static bool prepare_pressure(struct action *action)
{
    action->situation = MINIMUM(action->call.operands[0], 2);
    return !world.profile->panics_without_memory;
}

static bool perform_pressure(struct action *action)
{
    pool.budget = stage.plentiful ? PRESSURE_OFF : action->call.operands[0];
    action->reply.outcome = OUTCOME_OK;
    return true;
}

static bool prepare_drain(struct action *action)
{
    (void)action;
    return guest.adapter->take && !world.profile->never_frees;
}

static bool perform_drain(struct action *action)
{
    action->reply.outcome = OUTCOME_OK;
    hart = &harts[action->call.hart];
    if (ram.unwatched)
        return true;
    if (!action_spend(pool.free_frames))
        return false;
    pool.work -= pool.free_frames; // the audit counts it as it goes
    return frames_audit();
}

const struct handler take_handler = {
    .prepare = prepare_take, .conclude = conclude_take, .atomic = true};
const struct handler reference_handler = {.prepare = prepare_reference,
                                          .conclude = conclude_reference};
const struct handler pressure_handler = {
    .prepare = prepare_pressure, .perform = perform_pressure, .conclude = action_judge};
const struct handler drain_handler = {
    .prepare = prepare_drain, .perform = perform_drain, .conclude = action_judge};
