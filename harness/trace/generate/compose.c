#include "trace/generate/builder.h"

struct forecast_space *compose_space(struct builder *builder, enum subject subject)
{
    struct forecast *forecast = &builder->forecast;
    unsigned count = forecast_count(forecast, subject);
    if (subject == SUBJECT_TABLE && (count == 0 || one_in(builder, 16)))
        return forecast_find(forecast, subject, count ? below(builder, TABLES_USED) : 0);
    uint64_t skip = below(builder, count);
    for (unsigned i = 0; i < FORECAST_SPACES; i++)
        if (forecast->spaces[i].subject == subject && skip-- == 0)
            return &forecast->spaces[i];
    return NULL;
}

struct step compose_step(struct builder *builder, const struct forecast_space *space,
                         enum operation operation)
{
    struct step step = {.operation = operation,
                        .subject = __builtin_ctz(operation_table[operation].subjects)};
    if (space) {
        step.subject = space->subject;
        step.name = space->name;
        step.hart = space->hart;
    }
    if (step.subject && chance(builder, builder->style.hopping))
        step.hart = below(builder, builder->profile->options.harts);
    refinement_of(builder, operation).choose(builder, space, &step);
    if (builder->style.interrupting && chance(builder, builder->style.interrupting))
        step.interrupt = compose_interrupt(builder, &step);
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
    const struct forecast_space *space =
        forecast_find(&builder->forecast, step->subject, step->name);
    if (!space || !operation_has(step->operation, TRAIT_PER_PAGE))
        return 0;
    uint64_t bytes = operation_has(step->operation, TRAIT_SPAWNS)
                         ? space->pages * FRAME_SIZE
                         : forecast_extent(&builder->forecast, space, step);
    return bytes <= builder->profile->options.ram ? bytes / FRAME_SIZE : 0;
}

uint32_t compose_failure(struct builder *builder, const struct step *step)
{
    const struct mutate_costs *costs = builder->mutator->costs[step->operation];
    uint64_t usual = recall(builder, costs->allocations, costs->allocations_seen, 8);
    uint64_t pages = estimate_pages(builder, step);
    uint64_t per_table = choose_span(builder, 1) / FRAME_SIZE;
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
    bool cheap =
        estimate_pages(builder, step) <= 16 && !operation_has(step->operation, TRAIT_COMMAND);
    if (cheap && builder->style.scale >= SCALE_TABLES && one_in(builder, 3))
        count = between(builder, 254, 258);
    if (step->subject == SUBJECT_BLOCK && builder->style.scale == SCALE_VAST && one_in(builder, 8))
        count = between(builder, 65534, 65538);
    return MINIMUM(count, syntax_repeat_limit(step));
}

// The way into the kernel and the way out are short, and an interrupt does most harm there.
uint32_t compose_interrupt(struct builder *builder, const struct step *step)
{
    const struct mutate_costs *costs = builder->mutator->costs[step->operation];
    if (!builder->profile->takes_interrupts || step->subject != SUBJECT_PROCESS)
        return 0;
    if (costs[1].instructions_seen && one_in(builder, 6))
        costs++;
    uint64_t usual = recall(builder, costs->instructions, costs->instructions_seen, 0);
    if (!usual)
        return 0;
    if (one_in(builder, 2))
        return between(builder, 1, usual);
    uint64_t from_edge = choose_magnitude(builder, usual);
    return one_in(builder, 2) ? from_edge : usual + 1 - from_edge;
}

void compose_switches(struct builder *builder, struct step *step)
{
    const struct mutate_costs *costs = builder->mutator->costs[step->operation];
    if (costs[1].switch_points_seen &&
        (builder->forecast.pressure || step->fail || one_in(builder, 6)))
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
    if (step->operation == OP_MMAP || step->operation == OP_CLOSE || step->operation == OP_SHMAT)
        sharing_add_needed(builder, step);
    if (builder->trace->steps.count >= builder->step_limit)
        return;
    *VECTOR_PUSH(&builder->trace->steps) = *step;
    forecast_apply(&builder->forecast, builder->trace, step);
}
