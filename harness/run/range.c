#include "run/range.h"

enum {
    MANY_ENTRIES = 1 << 18
};

bool range_is_valid(const struct action *action, uint64_t address, uint64_t size)
{
    uint64_t limit = action->profile->maxva;
    return !frame_offset(address | size) && address <= limit && size <= limit - address;
}

bool range_takes_permissions(uint64_t permissions)
{
    return permissions && !(permissions & ~(uint64_t)ENTRY_RWX) &&
           (permissions & (ENTRY_R | ENTRY_W)) != ENTRY_W;
}

bool range_refuse_invalid(struct action *action)
{
    return action_refuse(action, KERNEL_ERROR_INVALID,
                         "a range that is misaligned, reversed or past the top");
}

bool range_refuse_permissions(struct action *action)
{
    return action_refuse(action, KERNEL_ERROR_INVALID, "permissions that no entry can have");
}

bool range_refuse_occupied(struct action *action)
{
    return action_refuse(action, KERNEL_ERROR_EXISTS, "a range that is partly in use");
}

void range_aim(struct action *action, uint64_t from, uint64_t to)
{
    const struct space *space = action_space(action);
    uint64_t pages = (to - from) >> FRAME_SHIFT,
             span = geometry_span(action->runner->machine->geometry, 1);
    const struct region *first = space_region(space, from);
    action->range.from = from;
    action->range.to = to;
    action->pages = action->profile->has.skips_holes ? MINIMUM(pages, action_span(action)) : pages;
    action->situation = action_size_class(to - from) << 4 | (from % span == 0) << 3 |
                        (from / span != (to - 1) / span) << 2 |
                        (first ? 1 + (first->kind == REGION_FOREIGN) + 2 * !first->present : 0);
}

bool range_ends_cleanly(const struct action *action)
{
    struct leaf leaf;
    uint64_t end = action->range.to;
    return !survey_next_leaf(action->checker, action_table(action), end, end + 1, &leaf) ||
           leaf.address == end;
}

bool range_judge(struct action *action)
{
    const struct task *task = action->other ? action->other : action->task;
    if (task->space) // if not, it is the step that makes it
        check_range(action->checker, table_of(action->checker, task), action->range.from,
                    action->range.to);
    return action_judge(action);
}

// xv6 itself maps memory that it does not own only for the kernel's use, and outside the
// pool. A tree may count references in mappages, and so rely on that.
static bool is_fair_to_xv6(const struct action *action, uint64_t physical, uint64_t size,
                           uint64_t flags)
{
    return physical == PHYSICAL_NEW ||
           (!(flags & ENTRY_U) && physical + size <= action->runner->machine->ram.base);
}

// About how many entries a map takes before RAM runs out. Very many count for more, as their
// mirrors would take more memory than a fuzzing worker should have.
static uint64_t work_of_map(const struct action *action, uint64_t address, uint64_t physical,
                            uint64_t size)
{
    const struct geometry *geometry = action->runner->machine->geometry;
    unsigned level = 0;
    while (action->profile->has.largest_pages && level + 1 < geometry->levels &&
           (address - physical) % geometry_span(geometry, level + 1) == 0)
        level++;
    uint64_t entries = MINIMUM(size >> geometry_shift(geometry, level),
                               action->profile->options.ram / geometry->entry_bytes);
    return entries > MANY_ENTRIES ? entries * 2048 : entries;
}

static bool prepare_map(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    uint64_t address = operands[0], size = operands[1], physical = operands[2];
    uint64_t physical_limit = UINT64_C(1) << action->runner->machine->geometry->physical_bits;
    if (size == 0 || !range_is_valid(action, address, size))
        return range_refuse_invalid(action);
    if (!range_takes_permissions(operands[3] & ~(uint64_t)ENTRY_U))
        return range_refuse_permissions(action);
    if (physical != PHYSICAL_NEW &&
        (frame_offset(physical) || physical > physical_limit || size > physical_limit - physical))
        return action_refuse(action, KERNEL_ERROR_INVALID,
                             "a physical range that is misaligned or does not fit in an entry");
    if (!space_is_vacant(action_space(action), address, address + size))
        return range_refuse_occupied(action);
    range_aim(action, address, address + size);
    action->pages = 0;
    action->work = physical == PHYSICAL_NEW ? 0 : work_of_map(action, address, physical, size);
    return action->profile->sparse_tables || is_fair_to_xv6(action, physical, size, operands[3]);
}

static void apply_map(struct action *action)
{
    uint64_t physical = action_operand(action, 2), flags = action_operand(action, 3);
    struct region region = {.start = action->range.from, .end = action->range.to, .present = true};
    region.must = region.may = flags & ENTRY_U ? flags & ENTRY_RWX : 0;
    if (physical != PHYSICAL_NEW) {
        region.kind = REGION_FOREIGN;
        region.flags = flags;
        region.offset = physical;
    }
    if (action_succeeded(action))
        space_add(action_space(action), region);
}

static bool verify_map(struct action *action)
{
    return !action->profile->has.largest_pages || !action_succeeded(action) ||
           check_page_sizes(action->checker, action_table(action), action->range.from,
                            action->range.to);
}

static bool prepare_grow(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    if (operands[1] < operands[0] || operands[1] > action->profile->maxva)
        return range_refuse_invalid(action);
    if (!range_takes_permissions(operands[2]))
        return range_refuse_permissions(action);
    if (!space_is_vacant(action_space(action), frame_up(operands[0]), frame_up(operands[1])))
        return range_refuse_occupied(action);
    range_aim(action, frame_up(operands[0]), frame_up(operands[1]));
    if (action->step->operation == OP_UVMALLOC) // it stops when RAM runs out
        action->pages = 0;
    return true;
}

static void apply_grow(struct action *action)
{
    const struct kernel_profile *profile = action->profile;
    struct region region = {.start = action->range.from,
                            .end = action->range.to,
                            .present = action->step->operation == OP_UVMALLOC};
    region.must = action_operand(action, 2);
    region.may = region.must | (profile->has.least_permissions   ? 0
                                : profile->ignores_segment_flags ? ENTRY_RWX
                                                                 : ENTRY_R);
    if (action_succeeded(action)) {
        space_add(action_space(action), region);
        action_space(action)->at.end = action_operand(action, 1);
    }
}

static bool prepare_unmap(struct action *action)
{
    uint64_t *operands = action->job.call.operands, from = operands[0],
             to = from + (operands[1] << FRAME_SHIFT);
    bool by_ends = action->step->operation == OP_UVMDEALLOC;
    if (by_ends) {
        from = frame_up(operands[1]);
        to = frame_up(operands[0]);
    }
    if (by_ends ? operands[1] > operands[0] || operands[0] > action->profile->maxva
                : operands[1] > action->profile->maxva >> FRAME_SHIFT ||
                      !range_is_valid(action, from, to - from))
        return range_refuse_invalid(action);
    range_aim(action, from, to);
    if (action->profile->has.checked_requests)
        return true;
    // One call either frees the frames or does not, so it must not meet both kinds of page.
    const struct space *space = action_space(action);
    bool has_own = false, has_foreign = false;
    for (size_t i = space_region_from(space, from);
         from < to && i < space->regions.count && space->regions.items[i].start < to; i++)
        *(space->regions.items[i].kind == REGION_FOREIGN ? &has_foreign : &has_own) = true;
    operands[2] = !has_foreign;
    return !(has_foreign && (has_own || by_ends)) && space_is_full(space, from, to) &&
           (action->profile->sparse_tables || range_ends_cleanly(action));
}

static void apply_unmap(struct action *action)
{
    if (action_succeeded(action))
        space_remove(action_space(action), action->range.from, action->range.to);
    if (action_succeeded(action) && action->step->operation == OP_UVMDEALLOC)
        action_space(action)->at.end = action_operand(action, 1);
}

const struct meaning map_meaning = {.prepare = prepare_map,
                                    .judge = range_judge,
                                    .apply = apply_map,
                                    .verify = verify_map,
                                    .atomic = true};
const struct meaning grow_meaning = {
    .prepare = prepare_grow, .judge = range_judge, .apply = apply_grow, .atomic = true};
const struct meaning unmap_meaning = {
    .prepare = prepare_unmap, .judge = range_judge, .apply = apply_unmap, .atomic = true};
