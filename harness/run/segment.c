// Memory that processes share without a file: segments in the manner of System V, and pages that
// one process lends to another.
#include "run/mapping.h"
#include "run/range.h"

enum {
    FIRST_KEY = 0x100,
    LARGEST_SEGMENT = 16 << 20,
    PROMISED_SEGMENTS = 4,
};

// NULL if it does not exist. Many kernels destroy a segment when its last attachment goes.
static struct source *find_segment(const struct action *action, unsigned name)
{
    struct sharing *sharing = action_sharing(action);
    const struct source *segment = sharing->segments[name];
    if (segment && segment->was_attached && !action_is_posix(action) &&
        !sharing_count(sharing, segment))
        sharing->segments[name] = NULL;
    return sharing->segments[name];
}

// Likewise, and also if the subject has no handle for it.
static struct source *find_own_segment(const struct action *action, unsigned name)
{
    struct source *segment = find_segment(action, name);
    return action->task->segments[name] == segment ? segment : NULL;
}

// The handle may be a descriptor, which threads share in some kernels only.
static bool prepare_get(struct action *action)
{
    uint64_t *operands = action->job.call.operands;
    const struct source *segment =
        action->profile->sharing.finds_segments ? find_segment(action, operands[0]) : NULL;
    size_t sources = action_sharing(action)->sources.count;
    operands[1] = segment ? segment->size : operands[1];
    operands[2] = segment ? segment->key : FIRST_KEY + sources;
    operands[3] = !segment;
    uint64_t promised = action_is_posix(action) ? MAPPING_PROMISED_SIZE : FRAME_SIZE;
    if (operands[1] == 0)
        action_refuse_for_posix(action, "a size of 0");
    else if (operands[1] > LARGEST_SEGMENT)
        action->promise.duty = DUTY_OPEN;
    else if (operands[1] > promised || sources >= PROMISED_SEGMENTS ||
             (segment && !action_is_posix(action)))
        action_excuse(action);
    action->situation = action_size_class(operands[1]) << 1 | operands[3];
    return action_space(action)->tasks == 1;
}

static void apply_get(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    struct source **segment = &action_sharing(action)->segments[operands[0]];
    if (!action_succeeded(action))
        return;
    if (operands[3]) {
        *segment =
            sharing_add_zeroes(action_sharing(action),
                               operand_types[OPERAND_SEGMENT].words[operands[0]], COHERENCE_FULL);
        (*segment)->size = operands[1];
        (*segment)->key = operands[2];
    }
    action->task->segments[operands[0]] = *segment;
}

// The heap grows by the pages that the segment is to replace.
static bool make_room(struct action *action, uint64_t size)
{
    uint64_t end = action_space(action)->at.end;
    action->job.call.operands[4] = frame_up(end);
    return action_space(action)->tasks == 1 &&
           action_imply(action, OP_SBRK, action->task, frame_up(end) - end + frame_up(size), 0) ==
               OUTCOME_OK;
}

static bool prepare_attach(struct action *action)
{
    uint64_t *operands = action->job.call.operands;
    const struct source *segment = find_own_segment(action, operands[1]);
    if (operands[2] && !action->profile->sharing.attaches_read_only)
        return action_lacks(action);
    if (!segment || !action_space(action)->at.end || segment->size > LARGEST_SEGMENT ||
        (action->profile->sharing.attaches_over_heap && !make_room(action, segment->size)))
        return false;
    operands[3] = segment->size;
    if (mapping_is_crowded(action) || segment->size > MAPPING_PROMISED_SIZE ||
        (!action_is_posix(action) &&
         (segment->was_attached ||
          sharing_count(action_sharing(action), NULL) >= PROMISED_SEGMENTS)))
        action_excuse(action);
    action->claim = (struct claim){0, UINT64_MAX, .gives = true};
    action->situation =
        MINIMUM(sharing_count(action_sharing(action), segment), 2) << 1 | operands[2];
    return true;
}

static bool judge_attach(struct action *action)
{
    if (!action_judge(action) || !action_succeeded(action))
        return !action->checker->evidence.found;
    bool is_where_asked = action->profile->sharing.attaches_over_heap &&
                          action->job.reply.value == action_operand(action, 4);
    return is_where_asked || mapping_judge_place(action, action->task, action_operand(action, 3));
}

static void apply_attach(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    struct source *segment = action_sharing(action)->segments[operands[1]];
    if (!action_succeeded(action)) {
        if (action->profile->sharing.attaches_over_heap) // those pages may have gone already
            runner_stop_judging(action->runner);
        return;
    }
    segment->was_attached = true;
    mapping_place(
        action, action->task, mapping_rights(action, operands[2] ? ENTRY_R : ENTRY_R | ENTRY_W),
        (struct mapping){segment, .end = segment->size, .sure_end = UINT64_MAX,
                         .segment = operands[1], .is_shared = true, .may_write = !operands[2]},
        operands[0]);
}

static bool prepare_detach(struct action *action)
{
    uint64_t *operands = action->job.call.operands;
    const struct region *region = space_region(action_space(action), operands[0]);
    const struct mapping *mapping = region ? region->mapping : NULL;
    operands[1] = FRAME_SIZE;
    if (!mapping || (mapping->made_by != OP_SHMAT && mapping->made_by != OP_LEND) ||
        mapping->start != operands[0] || mapping->is_loose ||
        !mapping_fills(action_space(action), mapping, mapping->start, mapping->end)) {
        action->promise.duty = DUTY_OPEN;
        return true;
    }
    operands[1] = mapping->end - mapping->start;
    operands[2] = mapping->segment;
    range_aim(action, mapping->start, frame_up(mapping->end));
    action->claim = (struct claim){action->range.from, action->range.to, .takes = true};
    action->situation = MINIMUM(sharing_count(action_sharing(action), mapping->source), 3);
    return true;
}

static void apply_detach(struct action *action)
{
    if (action_succeeded(action))
        mapping_remove(action, OP_SHMAT, OP_LEND);
}

static bool prepare_removal(struct action *action)
{
    const struct source *segment = find_own_segment(action, action_operand(action, 0));
    if (!action_is_posix(action))
        action_excuse(action);
    action->situation = segment && sharing_count(action_sharing(action), segment);
    return segment;
}

static void apply_removal(struct action *action)
{
    if (action_succeeded(action))
        action_sharing(action)->segments[action_operand(action, 0)] = NULL;
}

static bool is_plain_data(const struct space *space, uint64_t from, uint64_t to)
{
    EACH_REGION(region, space, from, to)
        if (region->mapping || region->kind != REGION_MEMORY || !(region->must & ENTRY_W))
            return false;
    return to <= space->at.end && space_is_full(space, from, to);
}

static bool prepare_lend(struct action *action)
{
    const struct space *borrower = action->other->space;
    uint64_t from = action_operand(action, 0), size = action_operand(action, 1);
    if (!borrower || borrower == action_space(action) || !borrower->at.end)
        return false;
    if (!size || size > MAPPING_PROMISED_SIZE || !range_is_valid(action, from, size) ||
        !is_plain_data(action_space(action), from, from + size))
        action->promise.duty = DUTY_OPEN;
    else if (!mapping_is_present(action, from, from + size) || borrower->at.end > LARGEST_SEGMENT)
        action_excuse(action);
    action->pages = MINIMUM(size, action->profile->maxva) >> FRAME_SHIFT;
    action->situation = action->promise.duty;
    return true;
}

static bool judge_lend(struct action *action)
{
    return action_judge(action) &&
           (!action_succeeded(action) ||
            mapping_judge_place(action, action->other, action_operand(action, 1)));
}

static void apply_lend(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    struct mapping mapping = {.end = operands[1], .sure_end = UINT64_MAX, .may_write = true};
    if (!action_succeeded(action))
        return;
    if (action->promise.duty != DUTY_OPEN)
        mapping.source = sharing_open_up(action_sharing(action), action_space(action), operands[0],
                                         operands[0] + operands[1]);
    mapping.is_shared = mapping.source;
    mapping_place(action, action->other, mapping_rights(action, ENTRY_R | ENTRY_W), mapping,
                  operands[2]);
}

const struct meaning shmget_meaning = {.prepare = prepare_get, .apply = apply_get, .atomic = true};
const struct meaning shmat_meaning = {
    .prepare = prepare_attach, .judge = judge_attach, .apply = apply_attach, .atomic = true};
const struct meaning shmdt_meaning = {
    .prepare = prepare_detach, .judge = range_judge, .apply = apply_detach, .atomic = true};
const struct meaning shmrm_meaning = {.prepare = prepare_removal, .apply = apply_removal};
const struct meaning lend_meaning = {
    .prepare = prepare_lend, .judge = judge_lend, .apply = apply_lend, .atomic = true};
