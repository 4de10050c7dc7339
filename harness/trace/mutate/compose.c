#include "trace/mutate/builder.h"

#define PAGE ((uint64_t)PAGE_BYTES)

enum {
    TABLES_USED = 3,
    BLOCKS_USED = 6,
};

// Fills the operands of a step whose operation and subject are set.
typedef void composer(struct builder *builder, const struct sketch_space *space, struct step *step);

// Neighbours differ, so that a store that lands in the wrong place shows.
static uint64_t choose_byte(struct builder *builder)
{
    return one_in(builder, 16) ? 0 : between(builder, 1, UINT8_MAX);
}

static void compose_access(struct builder *builder, const struct sketch_space *space,
                           struct step *step)
{
    const enum operand_kind *kinds = syntax_operations[step->operation].operands;
    step->operands[0] = choose_address(builder, space);
    if (step->operation == OP_FETCH && space->subject == SUBJECT_PROCESS && one_in(builder, 2))
        step->operands[0] = (struct operand){ANCHOR_TEXT, 0};
    uint64_t address = sketch_resolve(&builder->sketch, space, step->operands[0]);
    for (unsigned i = 1; i < OPERAND_LIMIT && kinds[i]; i++)
        step->operands[i].offset = kinds[i] == OPERAND_BYTE ? choose_byte(builder)
                                   : kinds[i] == OPERAND_RAMP
                                       ? !one_in(builder, 4)
                                       : choose_length(builder, space, address);
}

static void compose_stack_pointer(struct builder *builder, const struct sketch_space *space,
                                  struct step *step)
{
    step->operands[0] = choose_address(builder, space);
    if (one_in(builder, 2))
        step->operands[0] = (struct operand){between(builder, ANCHOR_TEXT, ANCHOR_BRK),
                                             step->operands[0].offset % PAGE};
}

// Where to cut a space back to: a little, to something inside it, or all the way.
static uint64_t choose_shrink(struct builder *builder, const struct sketch_space *space)
{
    uint64_t end = space->end;
    uint64_t floor = space->subject == SUBJECT_PROCESS ? MINIMUM(space->heap, end) : 0;
    if (space->subject == SUBJECT_TABLE && end < 2 * PAGE)
        return 0;
    if (end == floor || chance(builder, builder->style.hostile))
        return ONE_OF(builder, 0, 0, 1, PAGE, end - 1, floor - 1, floor - PAGE, floor - 2 * PAGE);
    uint64_t inside = sketch_resolve(&builder->sketch, space, choose_address(builder, space));
    uint64_t target = ONE_OF(builder, end - 1, end - PAGE, page_floor(end - 1), floor, inside,
                             page_floor(inside), page_floor(inside));
    return target >= floor && target < end ? target : floor;
}

static void compose_sbrk(struct builder *builder, const struct sketch_space *space,
                         struct step *step)
{
    bool lazy = chance(builder, builder->style.lazy);
    bool free = lazy && builder->mutator->grows_lazily;
    bool grows = builder->opening || chance(builder, space->end > space->heap ? 128 : 244);
    uint64_t end = grows ? choose_growth(builder, space->end, free) : choose_shrink(builder, space);
    struct operand *delta = &step->operands[0];
    *delta = (struct operand){ANCHOR_NONE, end - space->end};
    if (end > builder->profile->maxva / 2 && end < 2 * builder->profile->maxva)
        *delta = (struct operand){ANCHOR_MAXVA, end - builder->profile->maxva};
    else if ((end < space->heap || delta->offset + 64 * PAGE > 128 * PAGE) && space->text == 0)
        *delta = (struct operand){ANCHOR_TEXT, end}; // exact, whatever the size of the stack

    if (chance(builder, builder->style.hostile / 2)) {
        uint64_t extreme = choose_extreme(builder);
        bool cheap = free || builder->profile->exact || builder->style.scale == SCALE_VAST;
        uint64_t below_zero = -space->end - choose_magnitude(builder, 1 << 30);
        *delta = (struct operand){ANCHOR_NONE,
                                  ONE_OF(builder, 0, below_zero, cheap ? extreme : below_zero)};
    }
    step->operands[1].offset = lazy;
}

static void compose_fork(struct builder *builder, const struct sketch_space *space,
                         struct step *step)
{
    (void)space;
    step->other = sketch_free_name(&builder->sketch, SUBJECT_PROCESS, 1);
}

static void compose_exec(struct builder *builder, const struct sketch_space *space,
                         struct step *step)
{
    (void)space;
    struct recipe recipe;
    invent_command(builder, &recipe);
    recipe_store(&recipe, builder->trace, step);
}

static void compose_protect(struct builder *builder, const struct sketch_space *space,
                            struct step *step)
{
    struct range range = choose_used_range(builder, space);
    step->operands[0] = choose_anchor(builder, space, range.start);
    step->operands[1].offset = range.length;
    step->operands[2].offset = one_in(builder, 12) ? 0 : choose_permissions(builder);
}

// Memory that is not the kernel's to count. Large pages fit if it is aligned as the address is.
static uint64_t choose_physical(struct builder *builder, struct range range)
{
    uint64_t top = UINT64_C(1) << (builder->profile->options.mode == MODE_SV32 ? 34 : 56);
    uint64_t alignment = choose_span(builder, 1);
    while (alignment < range.length && alignment < top / 4)
        alignment *= 2;
    uint64_t base = ONE_OF(builder, 0x10000000, 0x40000000, UINT64_C(1) << 33, top / 2, top / 2,
                           top - 2 * alignment);
    uint64_t physical = base - base % alignment + page_floor(range.start % alignment);

    // Out of step by one entry of some level, which takes a table of smaller ones for each.
    unsigned level = 0;
    while (range.length / 1100 > choose_span(builder, level))
        level++;
    if (one_in(builder, 3) && (range.length <= 64 * PAGE || builder->style.scale >= SCALE_TABLES))
        physical += choose_span(builder, level);
    if (chance(builder, builder->style.hostile / 2))
        physical = ONE_OF(builder, physical + 1, physical + PAGE / 2, top - PAGE, top, -PAGE, 0);
    return physical;
}

static void compose_mappages(struct builder *builder, const struct sketch_space *space,
                             struct step *step)
{
    bool foreign = one_in(builder, 2);
    struct range range = choose_new_range(builder, space, foreign && builder->profile->exact);
    step->operands[0] = choose_anchor(builder, space, range.start);
    step->operands[1].offset = range.length;
    step->operands[2].offset = foreign ? choose_physical(builder, range) : PHYSICAL_NEW;
    step->operands[3].offset = choose_permissions(builder);
    step->operands[3].offset |= one_in(builder, 6) ? 0 : ENTRY_U;
}

static void set_ends(struct builder *builder, const struct sketch_space *space, struct step *step,
                     uint64_t old_end, uint64_t new_end)
{
    if (chance(builder, builder->style.hostile / 4)) {
        uint64_t swapped = old_end;
        old_end = new_end;
        new_end = swapped;
    }
    step->operands[0] = old_end == space->end ? (struct operand){ANCHOR_BRK, 0}
                                              : choose_anchor(builder, space, old_end);
    step->operands[1] = choose_anchor(builder, space, new_end);
}

static void compose_growth(struct builder *builder, const struct sketch_space *space,
                           struct step *step)
{
    bool free = step->operation == OP_UVMRESERVE;
    if (builder->profile->sparse_tables && chance(builder, space->end ? 96 : 192)) {
        struct range range = choose_new_range(builder, space, free);
        uint64_t ragged = one_in(builder, 4) && range.start ? below(builder, PAGE) : 0;
        set_ends(builder, space, step, range.start - ragged, range.start + range.length - ragged);
    } else {
        set_ends(builder, space, step, space->end, choose_growth(builder, space->end, free));
    }
    step->operands[2].offset = choose_permissions(builder);
}

static void compose_shrink(struct builder *builder, const struct sketch_space *space,
                           struct step *step)
{
    if (builder->profile->sparse_tables && one_in(builder, 2)) {
        struct range range = choose_used_range(builder, space);
        uint64_t ragged = ONE_OF(builder, 0, 0, 1, PAGE - 1);
        set_ends(builder, space, step, range.start + range.length, range.start + ragged);
    } else {
        set_ends(builder, space, step, space->end, choose_shrink(builder, space));
    }
}

static void compose_unmap(struct builder *builder, const struct sketch_space *space,
                          struct step *step)
{
    struct range range = choose_used_range(builder, space);
    if (builder->profile->exact && one_in(builder, 12))
        range = (struct range){0, builder->profile->maxva};
    step->operands[0] = choose_anchor(builder, space, range.start);
    step->operands[1].offset = range.length / PAGE;
    if (chance(builder, builder->style.hostile / 4)) // the size in bytes wraps to the same
        step->operands[1].offset += UINT64_C(1) << 52;
}

static void compose_table_copy(struct builder *builder, const struct sketch_space *space,
                               struct step *step)
{
    step->other = one_in(builder, 8) ? below(builder, TABLES_USED)
                                     : sketch_free_name(&builder->sketch, SUBJECT_TABLE, 1);
    step->operands[0] = (struct operand){ANCHOR_BRK, 0};
    if (builder->profile->exact && one_in(builder, 2)) {
        step->operands[0].anchor = ANCHOR_MAXVA;
    } else if (builder->profile->exact || one_in(builder, 4)) {
        struct range range = choose_used_range(builder, space);
        step->operands[0] = choose_anchor(builder, space, range.start + range.length);
    }
}

static void compose_guard(struct builder *builder, const struct sketch_space *space,
                          struct step *step)
{
    step->operands[0] = choose_anchor(builder, space, choose_used_range(builder, space).start);
}

static void compose_kalloc(struct builder *builder, const struct sketch_space *space,
                           struct step *step)
{
    (void)space;
    step->name = sketch_free_name(&builder->sketch, SUBJECT_BLOCK, 1);
    bool large = builder->style.scale > SCALE_PAGES && one_in(builder, 2);
    step->operands[0].offset =
        large ? between(builder, 0, ORDER_LIMIT) : ONE_OF(builder, 0, 0, 0, 1, 1, 2, 3);
}

static void compose_reference(struct builder *builder, const struct sketch_space *space,
                              struct step *step)
{
    (void)space;
    step->name = below(builder, BLOCKS_USED);
    while (step->name && !sketch_name_used(&builder->sketch, SUBJECT_BLOCK, step->name))
        step->name--;
    uint64_t size = PAGE << builder->sketch.orders[step->name];
    uint64_t any = page_floor(below(builder, size));
    step->operands[0].offset = ONE_OF(builder, 0, size - PAGE, any, any);
    if (chance(builder, builder->style.hostile)) {
        uint64_t extreme = choose_extreme(builder);
        step->operands[0].offset = ONE_OF(builder, any + 1, any + PAGE / 2, size, -PAGE, extreme);
    }
}

static composer *const composers[OPERATION_COUNT] = {
    [OP_SBRK] = compose_sbrk,         [OP_LOAD] = compose_access,
    [OP_STORE] = compose_access,      [OP_FETCH] = compose_access,
    [OP_COPYIN] = compose_access,     [OP_COPYOUT] = compose_access,
    [OP_COPYINSTR] = compose_access,  [OP_FORK] = compose_fork,
    [OP_EXEC] = compose_exec,         [OP_WAIT] = compose_access,
    [OP_PROTECT] = compose_protect,   [OP_SP] = compose_stack_pointer,
    [OP_MAPPAGES] = compose_mappages, [OP_UVMALLOC] = compose_growth,
    [OP_UVMRESERVE] = compose_growth, [OP_UVMDEALLOC] = compose_shrink,
    [OP_UVMUNMAP] = compose_unmap,    [OP_UVMCOPY] = compose_table_copy,
    [OP_UVMCLEAR] = compose_guard,    [OP_WALKADDR] = compose_access,
    [OP_KALLOC] = compose_kalloc,     [OP_KSHARE] = compose_reference,
    [OP_KFREE] = compose_reference,
};

struct sketch_space *compose_space(struct builder *builder, enum subject subject)
{
    struct sketch *sketch = &builder->sketch;
    unsigned count = sketch_count(sketch, subject);
    if (subject == SUBJECT_TABLE && (count == 0 || one_in(builder, 16)))
        return sketch_find(sketch, subject, count ? below(builder, TABLES_USED) : 0);
    uint64_t skip = below(builder, count);
    for (unsigned i = 0; i < SKETCH_SPACES; i++)
        if (sketch->spaces[i].subject == subject && skip-- == 0)
            return &sketch->spaces[i];
    return NULL;
}

struct step compose_step(struct builder *builder, const struct sketch_space *space,
                         enum operation operation)
{
    struct step step = {.operation = operation, .subject = SUBJECT_BLOCK};
    if (space) {
        step.subject = space->subject;
        step.name = space->name;
        step.hart = space->hart;
    }
    if (chance(builder, builder->style.hopping))
        step.hart = below(builder, builder->profile->options.harts);
    if (composers[operation])
        composers[operation](builder, space, &step);
    return step;
}

// One of the recent counts, or `otherwise` while there is none.
static uint64_t recall(struct builder *builder, const uint32_t *counts, unsigned seen,
                       uint64_t otherwise)
{
    return seen ? counts[below(builder, MINIMUM(seen, MUTATE_MEMORY))] : otherwise;
}

// How many pages the step gives frames to, if the kernel shares none and has no superpages.
static uint64_t estimate_pages(struct builder *builder, const struct step *step)
{
    const struct sketch_space *space = sketch_find(&builder->sketch, step->subject, step->name);
    if (!space)
        return 0;
    uint64_t first = sketch_resolve(&builder->sketch, space, step->operands[0]);
    uint64_t second = sketch_resolve(&builder->sketch, space, step->operands[1]);
    const uint64_t bytes[OPERATION_COUNT] = {
        [OP_SBRK] = step->operands[0].anchor ? first - space->end : first,
        [OP_FORK] = space->pages * PAGE,
        [OP_UVMCOPY] = space->pages * PAGE,
        [OP_UVMALLOC] = second - first,
        [OP_MAPPAGES] = second,
        [OP_COPYOUT] = second,
        [OP_COPYIN] = second,
    };
    return bytes[step->operation] <= builder->profile->options.ram ? bytes[step->operation] / PAGE
                                                                   : 0;
}

uint32_t compose_failure(struct builder *builder, const struct step *step)
{
    const struct mutate_costs *costs = builder->mutator->costs[step->operation];
    uint64_t usual = recall(builder, costs->allocations, costs->allocations_seen, 8);
    uint64_t pages = estimate_pages(builder, step);
    uint64_t per_table = choose_span(builder, 1) / PAGE;
    if (pages < 16 || one_in(builder, 2))
        return between(builder, 1,
                       one_in(builder, 2) ? MINIMUM(usual, 16) : usual % 64 + pages % 16 + 1);

    // In a long run of pages, the allocations that differ are at its end and at each new table.
    uint64_t place = pages;
    if (pages > per_table - 16 && one_in(builder, 2))
        place = per_table * between(builder, 1, (pages + 16) / per_table);
    return one_in(builder, 8) ? between(builder, 1, pages) : place - 6 + below(builder, 18);
}

uint32_t compose_repeat(struct builder *builder, const struct step *step)
{
    uint64_t count = between(builder, 2, 5);
    uint64_t asids = builder->profile->options.asids;
    if (asids <= 16 && one_in(builder, 2))
        count = asids + between(builder, 1, 3);

    // Counters overflow at 8 or 16 bits. Only cheap steps can go that far.
    bool cheap = estimate_pages(builder, step) <= 16 && step->operation != OP_EXEC;
    if (cheap && builder->style.scale >= SCALE_TABLES && one_in(builder, 3))
        count = between(builder, 254, 258);
    if (step->subject == SUBJECT_BLOCK && builder->style.scale == SCALE_VAST && one_in(builder, 8))
        count = between(builder, 65534, 65538);
    return MINIMUM(count, syntax_repeat_limit(step));
}

void compose_switches(struct builder *builder, struct step *step)
{
    const struct mutate_costs *costs = builder->mutator->costs[step->operation];
    if (costs[1].switch_points_seen &&
        (builder->sketch.pressure || step->fail || one_in(builder, 6)))
        costs++;
    uint64_t usual = recall(builder, costs->switch_points, costs->switch_points_seen,
                            choose_magnitude(builder, 4096) + 16);
    unsigned count = ONE_OF(builder, 1, 1, 1, 1, 2, 2, 3);
    uint64_t point =
        one_in(builder, 4) ? choose_magnitude(builder, usual) : between(builder, 1, usual);
    for (unsigned i = 0; i < SWITCH_LIMIT; i++) {
        step->switches[i] = i < count ? point : 0;
        point += choose_magnitude(builder, usual);
    }
}

void compose_add(struct builder *builder, const struct step *step)
{
    if (builder->trace->steps.count >= builder->step_limit)
        return;
    *VECTOR_PUSH(&builder->trace->steps) = *step;
    sketch_apply(&builder->sketch, builder->trace, step);
}
