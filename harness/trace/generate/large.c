// States that are costly to build: crowds, all of RAM in use, and large spaces.
#include "trace/generate/focus.h"

// So many share a frame that a count overflows, or that the kernel's table of processes fills.
void large_add_crowd(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    struct step step;
    if (!focus_draw(builder, focus, groups->copies | OF(KSHARE), &step) ||
        (focus.space && focus.space->pages > 32))
        return;
    uint64_t most = 24;
    if (builder->style.scale >= SCALE_TABLES)
        most = one_in(builder, 8) ? 600 : ONE_OF(builder, 128, 256, 256);
    if (builder->style.scale == SCALE_VAST && step.operation == OP_KSHARE)
        most = 65536;
    if (step.subject == SUBJECT_PROCESS) // the limit is a promise; a few more may fit
        most = MINIMUM(most, builder->profile->process_limit + 3 * HART_LIMIT);
    step.repeat = most + 2 - below(builder, 5);
    if (step.subject == SUBJECT_PROCESS)
        step.other = forecast_free_name(&builder->forecast, SUBJECT_PROCESS, step.repeat);
    step.repeat = MINIMUM(step.repeat, syntax_repeat_limit(&step));
    compose_add(builder, &step);
    for (uint64_t turns = between(builder, 1, 3); turns > 0; turns--) {
        focus.space = focus.space ? compose_space(builder, focus.subject) : NULL;
        if (focus.space || focus.subject == SUBJECT_BLOCK)
            focus_add_aimed(builder, focus, groups->writes | groups->releases | OF(KFREE));
    }
}

// Takes all of RAM in ever smaller pieces, so that the allocator itself runs dry.
static void use_up_ram(struct builder *builder, struct step step)
{
    unsigned order = 63 - __builtin_clzll(builder->profile->options.ram / FRAME_SIZE);
    while (order > 0) {
        order -= MINIMUM(order, step.operation == OP_KALLOC ? 1 : 5);
        if (step.operation == OP_KALLOC) {
            step.name = forecast_free_name(&builder->forecast, SUBJECT_BLOCK, 1);
            step.operands[0].offset = MINIMUM(order, ORDER_LIMIT);
        } else {
            step.operands[0] = (struct operand){ANCHOR_NONE, FRAME_SIZE << order};
            step.operands[1].offset = 0;
            step.repeat = 64;
        }
        compose_add(builder, &step);
    }
}

// Others are there beforehand, to look for memory when there is none.
void large_add_exhaustion(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    struct step step;
    for (uint64_t others = between(builder, 0, 3); others > 0; others--)
        focus_add_relative(builder, focus);
    if (!focus_draw(builder, focus, OF(SBRK) | OF(KALLOC), &step))
        return;
    use_up_ram(builder, step);
    bool races = one_in(builder, 2) && builder->profile->options.harts > 1;
    bool pressure = builder->forecast.pressure;
    builder->forecast.pressure = true;
    for (uint64_t turns = between(builder, 2, 16); turns > 0; turns--) {
        struct forecast_space *space = compose_space(builder, focus.subject);
        focus.space = space ? space : focus.space;
        if (focus_draw(builder, focus,
                       one_in(builder, 3) ? groups->allocations : groups->growths | groups->copies,
                       &step))
            compose_add(builder, &step);
        if (races)
            race_add_rival(builder, NULL, groups->growths | groups->copies);
    }
    builder->forecast.pressure = pressure;
}

// The pages of one whole table may be a superpage, or the first to need a second table. Steps that
// are drawn for the space as a whole seldom go there.
static void add_tour(struct builder *builder, struct focus focus)
{
    uint64_t span = choose_span(builder, 1), end = focus.space->end;
    uint64_t table = end - end % span - (end >= 2 * span || end % span == 0 ? span : 0);
    if (end < span)
        return;
    for (uint64_t turns = between(builder, 2, 5); turns > 0; turns--) {
        uint64_t size = MINIMUM(span, end - table), any = below(builder, size);
        uint64_t address = table + ONE_OF(builder, 0, any % FRAME_SIZE, size - 1, any, any);
        struct step step;
        if (!focus_draw(builder, focus, turns > 1 ? builder->groups->accesses : OF(SBRK) | OF(FORK),
                        &step))
            return;
        if (step.operation == OP_SBRK)
            step.operands[0] = (struct operand){ANCHOR_NONE, frame_down(address) - end};
        else if (step.operation != OP_FORK)
            step.operands[0] = (struct operand){ANCHOR_NONE, address};
        if (chance(builder, builder->style.starving))
            step.fail = compose_failure(builder, &step);
        if (step.operation != OP_FETCH) // which would end the process
            compose_add(builder, &step);
    }
}

void situation_add_opening(struct builder *builder)
{
    struct focus focus = {.subject = style_subject(builder)};
    if (focus.subject != SUBJECT_BLOCK) {
        focus.space = compose_space(builder, focus.subject);
        if (!focus.space)
            return;
        focus.address = choose_address(builder, focus.space);
    }
    if (builder->style.situations[SITUATION_EXHAUSTION] && one_in(builder, 3)) {
        large_add_exhaustion(builder, focus);
    } else if (one_in(builder, focus.space ? 8 : 2)) {
        focus_add_any(builder, focus, OF(KALLOC));
        large_add_crowd(builder, focus);
    } else {
        builder->opening = true;
        focus_add_any(builder, focus, builder->groups->growths | OF(KALLOC));
        builder->opening = false;
        if (focus.subject == SUBJECT_PROCESS && one_in(builder, 2))
            add_tour(builder, focus);
    }
}
