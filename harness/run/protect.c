// The steps that change what may be done with pages: protect and uvmclear.
#include "run/mapping.h"
#include "run/range.h"

static bool has_mappings(const struct space *space)
{
    VECTOR_EACH(region, &space->regions)
        if (region->mapping)
            return true;
    return false;
}

static bool may_write_all(const struct space *space, uint64_t from, uint64_t to)
{
    EACH_REGION(region, space, from, to)
        if (region->mapping && !region->mapping->may_write)
            return false;
    return true;
}

// False if the request is illegal and cannot be made.
static bool make_promise(struct action *action, uint64_t address, uint64_t size,
                         uint64_t permissions)
{
    const struct space *space = action_space(action);
    uint64_t top = frame_up(space->at.end);
    bool is_past_break = task_is_process(action->task) && (address > top || size > top - address);
    if (is_past_break && !has_mappings(space))
        return action_refuse(action, KERNEL_ERROR_ADDRESS, "a range past the break");
    if (!range_is_valid(action, address, size))
        return range_refuse_invalid(action);
    if (permissions && !range_takes_permissions(permissions))
        return range_refuse_permissions(action);
    if (!space_is_full(space, address, address + size))
        return action_refuse(action, KERNEL_ERROR_ADDRESS, "a range with a hole in it");
    if (permissions & ENTRY_W && !may_write_all(space, address, address + size))
        return action_refuse(action, KERNEL_ERROR_UNKNOWN,
                             "writes to what was mapped only to be read");
    range_aim(action, address, address + size);
    action->claim = (struct claim){address, address + size, .takes = true, .gives = true};
    if (is_past_break && size == 0)
        action_excuse(action);
    return true;
}

// An assignment is about pages below the break that the process has used.
static void lower_to_system_call(struct action *action)
{
    const struct space *space = action_space(action);
    uint64_t from = action->range.from, to = action->range.to;
    bool is_usual = action->promise.duty == DUTY_SUCCEED && from < to;
    EACH_REGION(region, space, from, to)
        is_usual &= region->mapping
                        ? action_is_posix(action)
                        : region->kind == REGION_MEMORY && (region->must || !region->may) &&
                              MINIMUM(to, region->end) <= space->at.end;
    if (!is_usual && !(action->promise.duty == DUTY_REFUSE && action_is_posix(action) &&
                       action->promise.error == KERNEL_ERROR_UNKNOWN))
        action->promise = (struct promise){.duty = DUTY_OPEN};
    else if (action_is_posix(action) ? mapping_is_crowded(action)
                                     : !mapping_is_present(action, from, to))
        action_excuse(action);
}

static bool prepare(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    bool clears = action->step->operation == OP_UVMCLEAR;
    unsigned offered = action->profile->sharing.protections;
    if (offered && !(offered & PROTECTION_BIT(operands[2])))
        return action_lacks(action);
    if (!make_promise(action, operands[0], clears ? FRAME_SIZE : operands[1], operands[2]))
        return false;
    if (offered)
        lower_to_system_call(action);
    else if (action->promise.duty == DUTY_REFUSE && has_mappings(action_space(action)))
        action->promise.error = KERNEL_ERROR_UNKNOWN; // the checks then come in another order
    return offered || action->profile->has.checked_requests || action->promise.duty == DUTY_SUCCEED;
}

static void change_writing(struct space *space, uint64_t from, uint64_t to, unsigned writing)
{
    for (const struct region *region; (region = space_first_region(space, from, to));) {
        uint64_t start = MAXIMUM(from, region->start);
        unsigned must = region->must & ~ENTRY_W, may = region->may & ~ENTRY_W;
        from = MINIMUM(to, region->end);
        space_protect(space, start, from, must | writing);
        space_allow(space, start, from, may);
    }
}

static void apply(struct action *action)
{
    struct space *space = action_space(action);
    uint64_t from = action->range.from, to = action->range.to;
    unsigned permissions = action_operand(action, 2);
    if (!action_succeeded(action) || from == to)
        return;
    if (action->profile->sharing.protects_writes) {
        change_writing(space, from, to, permissions & ENTRY_W);
    } else if (action->profile->sharing.protections) {
        struct region rights = mapping_rights(action, permissions);
        space_protect(space, from, to, rights.must);
        space_allow(space, from, to, rights.may);
    } else {
        space_protect(space, from, to, permissions);
    }
}

const struct meaning protect_meaning = {
    .prepare = prepare, .judge = range_judge, .apply = apply, .atomic = true};
