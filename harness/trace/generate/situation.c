// Kinds of situation that single random steps reach too seldom. Each fixes only how its steps are
// related; what they are, where and how large is drawn as for any other step.
#include "trace/generate/focus.h"

static void add_pressure(struct builder *builder, uint64_t frames)
{
    compose_add(builder, &(struct step){.operation = OP_PRESSURE, .operands[0].offset = frames});
}

static void add_step(struct builder *builder, struct focus focus)
{
    struct step step;
    bool empty = focus.space ? focus.subject == SUBJECT_TABLE && focus.space->range_count == 0
                             : !forecast_name_used(&builder->forecast, SUBJECT_BLOCK, 0);
    if (!(empty && !one_in(builder, 8) &&
          focus_draw(builder, focus, builder->groups->growths | OF(KALLOC), &step)) &&
        !focus_draw(builder, focus, ANY, &step))
        return;
    if ((OPERATION_BIT(step.operation) & builder->groups->allocations) &&
        chance(builder, builder->style.starving)) {
        step.fail = compose_failure(builder, &step);
        step.keeps_failing = one_in(builder, 2);
    }
    if (chance(builder, builder->style.repeating))
        step.repeat = compose_repeat(builder, &step);
    focus_add(builder, step);
}

// Memory runs out in the middle of a step, and perhaps stays out for the next few.
static void add_shortage(struct builder *builder, struct focus focus)
{
    struct step step;
    if (one_in(builder, 3))
        focus = focus_add_relative(builder, focus);
    if (!focus_draw(builder, focus, builder->groups->allocations, &step))
        return;
    add_pressure(builder, one_in(builder, 3) ? 0 : compose_failure(builder, &step) - 1);
    focus_add(builder, step);
    for (uint64_t more = ONE_OF(builder, 0, 0, 1, 2); more > 0; more--)
        focus_add_any(builder, focus, ANY);
    add_pressure(builder, PRESSURE_OFF);
}

// A step that fails should change nothing, so one trace can fail it at one allocation after
// another.
static void add_sweep(struct builder *builder, struct focus focus)
{
    struct step step;
    if (!focus_draw(builder, focus, builder->groups->changes & ~builder->groups->touches, &step))
        return;
    step.fail = one_in(builder, 2) ? 1 : compose_failure(builder, &step);
    step.keeps_failing = one_in(builder, 2);
    for (uint64_t tries = between(builder, 2, 8); tries > 0; tries--, step.fail++)
        compose_add(builder, &step);
    step.fail = 0;
    step.keeps_failing = false;
    compose_add(builder, &step);
}

// An address is used, something changes, and the same hart comes back to it.
static void add_revisit(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    struct step visit;
    if (!focus_draw(builder, focus, groups->touches, &visit))
        return;
    visit.operands[0] = visit.operation == OP_FETCH ? visit.operands[0] : focus.address;
    focus.address = visit.operands[0];
    focus_add(builder, visit);
    for (uint64_t changes = ONE_OF(builder, 1, 1, 2, 3); changes > 0; changes--)
        focus_add_aimed(builder, focus, groups->changes);
    struct step again;
    if (one_in(builder, 2) && focus_draw(builder, focus, groups->accesses, &again)) {
        again.operands[0] = visit.operands[0];
        again.hart = visit.hart;
        visit = again;
    }
    focus_add(builder, visit);
}

// Something changes, and then the edges of the newest ranges are used as they may be. A right that
// is missing shows no other way, since a kernel may grant it at the first fault.
static void add_inspection(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    focus_add_any(builder, focus, groups->changes & ~groups->writes);
    for (uint64_t turns = between(builder, 1, 4); focus.space && turns > 0; turns--) {
        const struct forecast_range *range = choose_recent_range(builder, focus.space);
        if (!range)
            return;
        uint64_t address = ONE_OF(builder, range->start, range->end - 1);
        focus.address = choose_anchor(builder, focus.space, address);
        focus_add_aimed(builder, focus,
                        (range->permissions & ENTRY_R ? groups->reads : 0) |
                            (range->permissions & ENTRY_W ? groups->writes : 0) |
                            (range->permissions & ENTRY_X ? groups->fetches : 0));
    }
}

// Copies of one space take turns at one address.
static void add_relatives(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    if (one_in(builder, 2))
        focus_add_aimed(builder, focus, groups->writes | OF(PROTECT));
    struct focus family[3] = {focus, focus_add_relative(builder, focus), focus};
    if (one_in(builder, 4))
        family[2] = focus_add_relative(builder, family[below(builder, 2)]);
    for (uint64_t turns = between(builder, 1, 4); turns > 0; turns--) {
        struct focus member = family[below(builder, COUNT_OF(family))];
        focus_add_aimed(
            builder, member,
            ONE_OF(builder, groups->writes, groups->accesses, groups->releases, groups->changes));
    }
}

// Memory is used, given back in whole or part, and asked for again.
static void add_regrowth(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    struct step growth, release;
    if (!focus.space || !focus_draw(builder, focus, groups->growths, &growth))
        return;
    uint64_t old_end = focus.space->end;
    compose_add(builder, &growth);
    focus_add_any(builder, focus, groups->writes);
    if (!focus_draw(builder, focus, groups->releases & ~(OF(EXIT) | OF(EXEC)), &release))
        return;
    if (release.operation == OP_SBRK && one_in(builder, 2))
        release.operands[0] = (struct operand){ANCHOR_NONE, old_end - focus.space->end};
    compose_add(builder, &release);
    if (one_in(builder, 2))
        compose_add(builder, &growth);
    else
        focus_add_any(builder, focus, groups->growths);
    focus_add_any(builder, focus, groups->accesses);
}

// A run of bytes without a NUL, read with a limit near its length.
static void add_string(struct builder *builder, struct focus focus)
{
    struct step fill, read;
    if (!focus_draw(builder, focus, OF(COPYOUT), &fill) ||
        !focus_draw(builder, focus, OF(COPYINSTR), &read))
        return;
    fill.operands[2].offset |= 1;
    compose_add(builder, &fill);
    uint64_t length = fill.operands[1].offset;
    read.operands[0] = fill.operands[0];
    read.operands[1].offset =
        ONE_OF(builder, length, length + 1, length + 2, length - !!length, length + FRAME_SIZE);
    compose_add(builder, &read);
}

static void add_drain(struct builder *builder, struct focus focus)
{
    focus_add_any(builder, focus, builder->groups->releases | OF(KFREE));
    compose_add(builder, &(struct step){.operation = OP_DRAIN});
}

void situation_add(struct builder *builder)
{
    static void (*const adders[SITUATION_COUNT])(struct builder * builder, struct focus focus) = {
        [SITUATION_STEP] = add_step,
        [SITUATION_SHORTAGE] = add_shortage,
        [SITUATION_SWEEP] = add_sweep,
        [SITUATION_REVISIT] = add_revisit,
        [SITUATION_RELATIVES] = add_relatives,
        [SITUATION_REGROWTH] = add_regrowth,
        [SITUATION_STRING] = add_string,
        [SITUATION_CROWD] = large_add_crowd,
        [SITUATION_RACE] = race_add,
        [SITUATION_EXHAUSTION] = large_add_exhaustion,
        [SITUATION_DRAIN] = add_drain,
        [SITUATION_INSPECTION] = add_inspection,
        [SITUATION_MAPPING] = sharing_add_life,
        [SITUATION_THREADS] = sharing_add_threads,
        [SITUATION_OVERFLOW] = sharing_add_overflow,
        [SITUATION_LOOP] = loop_add,
    };
    // Steps of no subject belong to no situation, and may come between any two.
    if (style_supported(builder, SUBJECT_NONE) && one_in(builder, 16))
        focus_add_any(builder, (struct focus){.subject = SUBJECT_NONE}, ANY);
    struct focus focus = {.subject = style_subject(builder)};
    enum situation situation = style_situation(builder);
    if (focus.subject != SUBJECT_BLOCK) {
        focus.space = compose_space(builder, focus.subject);
        if (!focus.space)
            return;
        if (focus.subject == SUBJECT_TABLE && focus.space->range_count == 0)
            situation = SITUATION_STEP;
        if (situation != SITUATION_STEP)
            focus.address = choose_address(builder, focus.space);
    }
    adders[situation](builder, focus);
}
