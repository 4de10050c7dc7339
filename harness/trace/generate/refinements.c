// Operands that find more bugs than those of operands.c, for the operations that have been studied.
// An operation needs no entry here.
#include "trace/generate/builder.h"

enum {
    USUAL_WEIGHT = 6
};

static void refine_fetch(struct builder *builder, const struct forecast_space *space,
                         struct step *step)
{
    operands_choose(builder, space, step);
    if (space->subject == SUBJECT_PROCESS && one_in(builder, 2))
        step->operands[0] = (struct operand){ANCHOR_TEXT, 0};
}

static void refine_exec(struct builder *builder, const struct forecast_space *space,
                        struct step *step)
{
    operands_choose(builder, space, step);
    if (!builder->profile->arguments_from_user || !builder->profile->argument_limit ||
        !chance(builder, 2 * builder->style.hostile))
        return;
    step->bad_pointer = between(builder, POINTER_PATH, POINTER_ARGUMENT);
    step->operands[0] = choose_hostile_address(builder, space);
    if (one_in(builder, 4)) // it starts well, and runs into what follows
        step->operands[0] =
            (struct operand){ONE_OF(builder, ANCHOR_GUARD, ANCHOR_BRK), -between(builder, 1, 7)};
}

static void refine_stack_pointer(struct builder *builder, const struct forecast_space *space,
                                 struct step *step)
{
    step->operands[0] = choose_address(builder, space);
    if (one_in(builder, 2))
        step->operands[0] = (struct operand){between(builder, ANCHOR_TEXT, ANCHOR_BRK),
                                             step->operands[0].offset % FRAME_SIZE};
}

// Where to cut a space back to: a little, to something inside it, or all the way.
static uint64_t choose_shrink(struct builder *builder, const struct forecast_space *space)
{
    uint64_t end = space->end;
    uint64_t floor = space->subject == SUBJECT_PROCESS ? MINIMUM(space->heap, end) : 0;
    if (space->subject == SUBJECT_TABLE && end < 2 * FRAME_SIZE)
        return 0;
    if (end == floor || chance(builder, builder->style.hostile))
        return ONE_OF(builder, 0, 0, 1, FRAME_SIZE, end - 1, floor - 1, floor - FRAME_SIZE,
                      floor - 2 * FRAME_SIZE);
    uint64_t inside = forecast_resolve(&builder->forecast, space, choose_address(builder, space));
    uint64_t target = ONE_OF(builder, end - 1, end - FRAME_SIZE, frame_down(end - 1), floor, inside,
                             frame_down(inside), frame_down(inside));
    return target >= floor && target < end ? target : floor;
}

static void refine_sbrk(struct builder *builder, const struct forecast_space *space,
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
    else if ((end < space->heap || delta->offset + 64 * FRAME_SIZE > 128 * FRAME_SIZE) &&
             space->text == 0)
        *delta = (struct operand){ANCHOR_TEXT, end}; // exact, whatever the size of the stack

    if (chance(builder, builder->style.hostile / 2)) {
        uint64_t extreme = choose_extreme(builder);
        bool cheap =
            free || builder->profile->has.checked_requests || builder->style.scale == SCALE_VAST;
        uint64_t below_zero = -space->end - choose_magnitude(builder, 1 << 30);
        *delta = (struct operand){ANCHOR_NONE,
                                  ONE_OF(builder, 0, below_zero, cheap ? extreme : below_zero)};
    }
    step->operands[1].offset = lazy;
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
    uint64_t physical = base - base % alignment + frame_down(range.start % alignment);

    // Out of step by one entry of some level, which takes a table of smaller ones for each.
    unsigned level = 0;
    while (range.length / 1100 > choose_span(builder, level))
        level++;
    if (one_in(builder, 3) &&
        (range.length <= 64 * FRAME_SIZE || builder->style.scale >= SCALE_TABLES))
        physical += choose_span(builder, level);
    if (chance(builder, builder->style.hostile / 2))
        physical = ONE_OF(builder, physical + 1, physical + FRAME_SIZE / 2, top - FRAME_SIZE, top,
                          -FRAME_SIZE, 0);
    return physical;
}

static void refine_mappages(struct builder *builder, const struct forecast_space *space,
                            struct step *step)
{
    bool foreign = one_in(builder, 2);
    struct range range =
        choose_new_range(builder, space, foreign && builder->profile->has.largest_pages);
    step->operands[0] = choose_anchor(builder, space, range.start);
    step->operands[1].offset = range.length;
    step->operands[2].offset = foreign ? choose_physical(builder, range) : PHYSICAL_NEW;
    step->operands[3].offset = choose_permissions(builder);
    step->operands[3].offset |= one_in(builder, 6) ? 0 : ENTRY_U;
}

static void set_ends(struct builder *builder, const struct forecast_space *space, struct step *step,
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

static void refine_growth(struct builder *builder, const struct forecast_space *space,
                          struct step *step)
{
    bool free = step->operation == OP_UVMRESERVE;
    if (builder->profile->sparse_tables && chance(builder, space->end ? 96 : 192)) {
        struct range range = choose_new_range(builder, space, free);
        uint64_t ragged = one_in(builder, 4) && range.start ? below(builder, FRAME_SIZE) : 0;
        set_ends(builder, space, step, range.start - ragged, range.start + range.length - ragged);
    } else {
        set_ends(builder, space, step, space->end, choose_growth(builder, space->end, free));
    }
    step->operands[2].offset = choose_permissions(builder);
}

static void refine_shrink(struct builder *builder, const struct forecast_space *space,
                          struct step *step)
{
    if (builder->profile->sparse_tables && one_in(builder, 2)) {
        struct range range = choose_used_range(builder, space);
        uint64_t ragged = ONE_OF(builder, 0, 0, 1, FRAME_SIZE - 1);
        set_ends(builder, space, step, range.start + range.length, range.start + ragged);
    } else {
        set_ends(builder, space, step, space->end, choose_shrink(builder, space));
    }
}

static void refine_unmap(struct builder *builder, const struct forecast_space *space,
                         struct step *step)
{
    struct range range = choose_used_range(builder, space);
    if (builder->profile->has.skips_holes && one_in(builder, 12))
        range = (struct range){0, builder->profile->maxva};
    step->operands[0] = choose_anchor(builder, space, range.start);
    step->operands[1].offset = range.length / FRAME_SIZE;
    if (chance(builder, builder->style.hostile / 4)) // the size in bytes wraps to the same
        step->operands[1].offset += UINT64_C(1) << 52;
}

static void refine_table_copy(struct builder *builder, const struct forecast_space *space,
                              struct step *step)
{
    step->other = one_in(builder, 8) ? below(builder, TABLES_USED)
                                     : forecast_free_name(&builder->forecast, SUBJECT_TABLE, 1);
    step->operands[0] = (struct operand){ANCHOR_BRK, 0};
    if (builder->profile->has.skips_holes && one_in(builder, 2)) {
        step->operands[0].anchor = ANCHOR_MAXVA;
    } else if (builder->profile->has.checked_requests || one_in(builder, 4)) {
        struct range range = choose_used_range(builder, space);
        step->operands[0] = choose_anchor(builder, space, range.start + range.length);
    }
}

static void refine_kalloc(struct builder *builder, const struct forecast_space *space,
                          struct step *step)
{
    (void)space;
    step->name = forecast_free_name(&builder->forecast, SUBJECT_BLOCK, 1);
    bool large = builder->style.scale > SCALE_PAGES && one_in(builder, 2);
    step->operands[0].offset =
        large ? between(builder, 0, ORDER_LIMIT) : ONE_OF(builder, 0, 0, 0, 1, 1, 2, 3);
}

static void refine_reference(struct builder *builder, const struct forecast_space *space,
                             struct step *step)
{
    (void)space;
    step->name = below(builder, BLOCKS_USED);
    while (step->name && !forecast_name_used(&builder->forecast, SUBJECT_BLOCK, step->name))
        step->name--;
    uint64_t size = FRAME_SIZE << builder->forecast.orders[step->name];
    uint64_t any = frame_down(below(builder, size));
    step->operands[0].offset = ONE_OF(builder, 0, size - FRAME_SIZE, any, any);
    if (chance(builder, builder->style.hostile)) {
        uint64_t extreme = choose_extreme(builder);
        step->operands[0].offset =
            ONE_OF(builder, any + 1, any + FRAME_SIZE / 2, size, -FRAME_SIZE, extreme);
    }
}

static const struct refinement refinements[OPERATION_COUNT] = {
    [OP_SBRK] = {14, refine_sbrk},
    [OP_STORE] = {.weight = 12},
    [OP_FETCH] = {3, refine_fetch},
    [OP_COPYIN] = {.weight = 4},
    [OP_COPYOUT] = {.weight = 8},
    [OP_COPYINSTR] = {.weight = 3},
    [OP_FORK] = {.weight = 9},
    [OP_EXEC] = {.choose = refine_exec},
    [OP_EXIT] = {.weight = 4},
    [OP_WAIT] = {.weight = 2},
    [OP_SP] = {1, refine_stack_pointer},
    [OP_OPEN] = {2, sharing_refine_file_step},
    [OP_CLOSE] = {2, sharing_refine_file_step},
    [OP_MMAP] = {10, sharing_refine_mmap},
    [OP_MUNMAP] = {.choose = sharing_refine_unmap},
    [OP_READ] = {.choose = sharing_refine_file_step},
    [OP_WRITE] = {.choose = sharing_refine_file_step},
    [OP_SHMGET] = {2, sharing_refine_segment_step},
    [OP_SHMAT] = {8, sharing_refine_segment_step},
    [OP_SHMDT] = {4, sharing_refine_unmap},
    [OP_SHMRM] = {2, sharing_refine_segment_step},
    [OP_LEND] = {8, sharing_refine_lend},
    [OP_THREAD] = {.weight = 4},
    [OP_UVMCREATE] = {.weight = 1},
    [OP_MAPPAGES] = {16, refine_mappages},
    [OP_UVMALLOC] = {12, refine_growth},
    [OP_UVMRESERVE] = {.choose = refine_growth},
    [OP_UVMDEALLOC] = {.choose = refine_shrink},
    [OP_UVMUNMAP] = {10, refine_unmap},
    [OP_UVMCOPY] = {8, refine_table_copy},
    [OP_UVMCLEAR] = {.weight = 3},
    [OP_UVMFREE] = {.weight = 3},
    [OP_FREEWALK] = {.weight = 1},
    [OP_WALKADDR] = {.weight = 3},
    [OP_KALLOC] = {10, refine_kalloc},
    [OP_KSHARE] = {3, refine_reference},
    [OP_KFREE] = {12, refine_reference},
};

struct refinement refinement_of(const struct builder *builder, enum operation operation)
{
    struct refinement own =
        builder->mutator->unrefined ? (struct refinement){0} : refinements[operation];
    return (struct refinement){own.weight ? own.weight : USUAL_WEIGHT,
                               own.choose ? own.choose : operands_choose};
}
