// Steps that run again and again, so that the kernel's counts and histories grow. A round gives
// back what it has taken, or it could not run often.
#include "trace/generate/focus.h"

static void add_body(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    for (uint64_t turns = between(builder, 1, 3); turns > 0; turns--) {
        focus_add_aimed(builder, focus,
                        ONE_OF(builder, groups->touches, groups->writes, groups->changes,
                               groups->growths | OF(KSHARE), ANY));
        if (focus.space && one_in(builder, 2))
            focus.space = compose_space(builder, focus.subject) ?: focus.space;
    }
}

// Unless the kernel lacks it.
static void add_plain(struct builder *builder, struct step step)
{
    if (style_supported(builder, step.subject) & OPERATION_BIT(step.operation))
        compose_add(builder, &step);
}

static void end_new_spaces(struct builder *builder, const struct forecast *before)
{
    for (unsigned i = 0; i < FORECAST_SPACES; i++) {
        const struct forecast_space *space = &builder->forecast.spaces[i];
        enum operation end = space->subject == SUBJECT_TABLE ? OP_UVMFREE : OP_EXIT;
        if (space->subject && !forecast_name_used(before, space->subject, space->name))
            add_plain(builder, (struct step){end, space->subject, .name = space->name});
    }
}

static void restore_breaks(struct builder *builder, const struct forecast *before)
{
    for (unsigned i = 0; i < FORECAST_SPACES; i++) {
        const struct forecast_space *space = &builder->forecast.spaces[i],
                                    *old = &before->spaces[i];
        if (space->subject == SUBJECT_PROCESS && old->subject && space->end != old->end)
            add_plain(builder, (struct step){OP_SBRK, SUBJECT_PROCESS, .name = space->name,
                                             .operands = {{ANCHOR_HEAP, old->end - old->heap}}});
    }
}

// The child outlives its parent, and its own child gets the parent's name.
static void hand_over(struct builder *builder, uint16_t parent, uint16_t child)
{
    add_plain(builder, (struct step){OP_EXIT, SUBJECT_PROCESS, .name = parent});
    add_plain(builder, (struct step){OP_FORK, SUBJECT_PROCESS, .name = child, .other = parent});
}

static void add_round(struct builder *builder, struct focus focus)
{
    struct forecast before = builder->forecast;
    struct focus relative =
        focus.space && one_in(builder, 2) ? focus_add_relative(builder, focus) : focus;
    if (relative.space == focus.space || !one_in(builder, 4))
        add_body(builder, one_in(builder, 4) ? focus : relative);
    if (relative.space != focus.space && focus.subject == SUBJECT_PROCESS && one_in(builder, 6))
        hand_over(builder, focus.space->name, relative.space->name);
    end_new_spaces(builder, &before);
    if (!one_in(builder, 4))
        restore_breaks(builder, &before);
}

void loop_add(struct builder *builder, struct focus focus)
{
    struct style style = builder->style;
    builder->style.scale = SCALE_PAGES;
    builder->style.hostile = builder->style.inventing = 0;
    for (uint64_t others = focus.space ? ONE_OF(builder, 0, 0, 1, 2) : 0; others > 0; others--)
        focus_add_relative(builder, focus);
    size_t first = builder->trace->steps.count;
    add_round(builder, focus);
    builder->style = style;
    uint32_t rounds = style.scale >= SCALE_TABLES && one_in(builder, 4) ? between(builder, 254, 260)
                                                                        : between(builder, 4, 6);
    for (size_t i = first; i < builder->trace->steps.count; i++)
        builder->trace->steps.items[i].rounds = rounds;
}
