#include "run/range.h"

#include "check/mirror.h"

enum {
    MANY_ENTRIES = 1 << 18
};

static bool is_valid_range(uint64_t address, uint64_t size)
{
    uint64_t limit = world.profile->maxva;
    return !frame_offset(address | size) && address <= limit && size <= limit - address;
}

static bool are_valid_permissions(uint64_t permissions)
{
    return permissions && !(permissions & ~(uint64_t)ENTRY_RWX) &&
           (permissions & (ENTRY_R | ENTRY_W)) != ENTRY_W;
}

bool range_refuse_invalid(struct action *action)
{
    return action_refuse(action, KERNEL_ERROR_INVALID,
                         "a range that is misaligned, reversed or past the top");
}

static bool refuse_permissions(struct action *action)
{
    return action_refuse(action, KERNEL_ERROR_INVALID, "permissions that no entry can have");
}

bool range_refuse_occupied(struct action *action)
{
    return action_refuse(action, KERNEL_ERROR_EXISTS, "a range that is partly in use");
}

void range_aim(struct action *action, uint64_t from, uint64_t to)
{
    const struct memory *memory = &action->space->memory;
    uint64_t pages = (to - from) >> FRAME_SHIFT, span = geometry_span(world.geometry, 1);
    const struct region *first = model_region(memory, from);
    action->range.from = from;
    action->range.to = to;
    action->pages = world.profile->exact ? MINIMUM(pages, action_span_of(action->space)) : pages;
    action->situation = action_size_class(to - from) << 4 | (from % span == 0) << 3 |
                        (from / span != (to - 1) / span) << 2 |
                        (first ? 1 + (first->kind == REGION_FOREIGN) + 2 * !first->present : 0);
}

bool range_ends_cleanly(const struct action *action)
{
    struct leaf leaf;
    uint64_t end = action->range.to;
    return !mirror_next_leaf(action->space, end, end + 1, &leaf) || leaf.address == end;
}

bool range_conclude(struct action *action)
{
    check_range(action->other ? action->other : action->space, action->range.from,
                action->range.to);
    return action_judge(action);
}

// xv6 itself maps memory that it does not own only for the kernel's use, and outside the pool. A
// tree may count references in mappages, and so rely on that.
static bool is_fair_to_xv6(uint64_t physical, uint64_t size, uint64_t flags)
{
    return physical == PHYSICAL_NEW || (!(flags & ENTRY_U) && physical + size <= ram.base);
}

// About how many entries a map takes before RAM runs out. Very many count for more, as their
// mirrors would take more memory than a fuzzing worker should have.
static uint64_t work_of_map(uint64_t address, uint64_t physical, uint64_t size)
{
    const struct geometry *geometry = world.geometry;
    unsigned level = 0;
    while (world.profile->exact && level + 1 < geometry->levels &&
           (address - physical) % geometry_span(geometry, level + 1) == 0)
        level++;
    uint64_t entries = MINIMUM(size >> geometry_shift(geometry, level),
                               world.profile->options.ram / geometry->entry_bytes);
    return entries > MANY_ENTRIES ? entries * 2048 : entries;
}

static bool prepare_map(struct action *action)
{
    const uint64_t *operands = action->call.operands;
    uint64_t address = operands[0], size = operands[1], physical = operands[2];
    uint64_t physical_limit = UINT64_C(1) << world.geometry->physical_bits;
    if (size == 0 || !is_valid_range(address, size))
        return range_refuse_invalid(action);
    if (!are_valid_permissions(operands[3] & ~(uint64_t)ENTRY_U))
        return refuse_permissions(action);
    if (physical != PHYSICAL_NEW &&
        (frame_offset(physical) || physical > physical_limit || size > physical_limit - physical))
        return action_refuse(action, KERNEL_ERROR_INVALID,
                             "a physical range that is misaligned or does not fit in an entry");
    if (!model_is_vacant(&action->space->memory, address, address + size))
        return range_refuse_occupied(action);
    range_aim(action, address, address + size);
    action->pages = 0;
    action->work = physical == PHYSICAL_NEW ? 0 : work_of_map(address, physical, size);
    return world.profile->sparse_tables || is_fair_to_xv6(physical, size, operands[3]);
}

static bool conclude_map(struct action *action)
{
    uint64_t physical = action->call.operands[2], flags = action->call.operands[3];
    struct region region = {.start = action->range.from, .end = action->range.to, .present = true};
    region.must = region.may = flags & ENTRY_U ? flags & ENTRY_RWX : 0;
    if (physical != PHYSICAL_NEW) {
        region.kind = REGION_FOREIGN;
        region.flags = flags;
        region.physical = physical;
    }
    if (action_succeeded(action))
        model_add(&action->space->memory, region);
    return range_conclude(action);
}

static bool finish_map(struct action *action)
{
    return ram.unwatched || !world.profile->exact || !action_succeeded(action) ||
           check_page_sizes(action->space, action->range.from, action->range.to);
}

static bool prepare_grow(struct action *action)
{
    const uint64_t *operands = action->call.operands;
    if (operands[1] < operands[0] || operands[1] > world.profile->maxva)
        return range_refuse_invalid(action);
    if (!are_valid_permissions(operands[2]))
        return refuse_permissions(action);
    if (!model_is_vacant(&action->space->memory, frame_up(operands[0]), frame_up(operands[1])))
        return range_refuse_occupied(action);
    range_aim(action, frame_up(operands[0]), frame_up(operands[1]));
    if (action->step->operation == OP_UVMALLOC) // it stops when RAM runs out
        action->pages = 0;
    return true;
}

static bool conclude_grow(struct action *action)
{
    const struct kernel_profile *profile = world.profile;
    struct region region = {.start = action->range.from,
                            .end = action->range.to,
                            .present = action->step->operation == OP_UVMALLOC};
    region.must = action->call.operands[2];
    region.may = region.must | (profile->exact                   ? 0
                                : profile->ignores_segment_flags ? ENTRY_RWX
                                                                 : ENTRY_R);
    if (action_succeeded(action)) {
        model_add(&action->space->memory, region);
        action->space->end = action->call.operands[1];
    }
    return range_conclude(action);
}

static bool prepare_unmap(struct action *action)
{
    uint64_t *operands = action->call.operands, from = operands[0],
             to = from + (operands[1] << FRAME_SHIFT);
    bool by_ends = action->step->operation == OP_UVMDEALLOC;
    if (by_ends) {
        from = frame_up(operands[1]);
        to = frame_up(operands[0]);
    }
    if (by_ends
            ? operands[1] > operands[0] || operands[0] > world.profile->maxva
            : operands[1] > world.profile->maxva >> FRAME_SHIFT || !is_valid_range(from, to - from))
        return range_refuse_invalid(action);
    range_aim(action, from, to);
    if (world.profile->exact)
        return true;
    // One call either frees the frames or does not, so it must not meet both kinds of page.
    const struct memory *memory = &action->space->memory;
    bool has_own = false, has_foreign = false;
    for (size_t i = model_region_from(memory, from);
         from < to && i < memory->regions.count && memory->regions.items[i].start < to; i++)
        *(memory->regions.items[i].kind == REGION_FOREIGN ? &has_foreign : &has_own) = true;
    operands[2] = !has_foreign;
    return !(has_foreign && (has_own || by_ends)) && model_is_full(memory, from, to) &&
           (world.profile->sparse_tables || range_ends_cleanly(action));
}

static bool conclude_unmap(struct action *action)
{
    if (action_succeeded(action))
        model_remove(&action->space->memory, action->range.from, action->range.to);
    if (action_succeeded(action) && action->step->operation == OP_UVMDEALLOC)
        action->space->end = action->call.operands[1];
    return range_conclude(action);
}

static bool prepare_protect(struct action *action)
{
    const uint64_t *operands = action->call.operands;
    bool clears = action->step->operation == OP_UVMCLEAR, process = space_is_process(action->space);
    uint64_t address = operands[0], size = clears ? FRAME_SIZE : operands[1],
             top = frame_up(action->space->end);
    bool goes_ahead = true;
    if (process && (address > top || size > top - address))
        goes_ahead = action_refuse(action, KERNEL_ERROR_ADDRESS, "a range past the break");
    else if (!is_valid_range(address, size))
        goes_ahead = range_refuse_invalid(action);
    else if (!clears && operands[2] && !are_valid_permissions(operands[2]))
        goes_ahead = refuse_permissions(action);
    else if (!model_is_full(&action->space->memory, address, address + size))
        goes_ahead = action_refuse(action, KERNEL_ERROR_ADDRESS, "a range with a hole in it");
    else
        range_aim(action, address, address + size);
    return goes_ahead && (world.profile->exact || action->promise.duty == DUTY_SUCCEED);
}

static bool conclude_protect(struct action *action)
{
    if (action_succeeded(action))
        model_protect(&action->space->memory, action->range.from, action->range.to,
                      action->step->operation == OP_UVMCLEAR ? 0 : action->call.operands[2]);
    return range_conclude(action);
}

const struct handler map_handler = {
    .prepare = prepare_map, .conclude = conclude_map, .finish = finish_map, .atomic = true};
const struct handler grow_handler = {
    .prepare = prepare_grow, .conclude = conclude_grow, .atomic = true};
const struct handler unmap_handler = {
    .prepare = prepare_unmap, .conclude = conclude_unmap, .atomic = true};
const struct handler protect_handler = {
    .prepare = prepare_protect, .conclude = conclude_protect, .atomic = true};
