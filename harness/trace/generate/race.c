// Steps that run at once.
#include "trace/generate/focus.h"

// A followed process that is in none of the last `members` steps, or NULL.
static struct forecast_space *find_outsider(struct builder *builder, unsigned members)
{
    const struct step *end = builder->trace->steps.items + builder->trace->steps.count;
    uint64_t first = below(builder, FORECAST_SPACES);
    for (unsigned i = 0; i < FORECAST_SPACES; i++) {
        struct forecast_space *space = &builder->forecast.spaces[(first + i) % FORECAST_SPACES];
        bool outside = space->subject == SUBJECT_PROCESS;
        for (const struct step *step = end - members; step < end; step++)
            outside = outside && step->name != space->name;
        if (outside)
            return space;
    }
    return NULL;
}

static uint64_t choose_racers(struct builder *builder)
{
    const struct mutate_groups *groups = builder->groups;
    return ONE_OF(builder, groups->writes, groups->writes, groups->releases, groups->releases,
                  groups->copies, ANY);
}

void race_add_rival(struct builder *builder, struct forecast_space *rival, uint64_t wanted)
{
    size_t count = builder->trace->steps.count;
    if (count == 0 || count >= builder->step_limit)
        return;
    struct step *last = &builder->trace->steps.items[count - 1];
    unsigned members = 1;
    while (members < count && builder->trace->steps.items[count - members].concurrent)
        members++;
    struct focus focus = {SUBJECT_PROCESS, rival ? rival : find_outsider(builder, members),
                          last->operands[0]};
    if (last->subject != SUBJECT_PROCESS || !focus.space ||
        (operation_names_other(last->operation) && focus.space->name == last->other))
        return;

    // Two runs of the same code on the same page are the likeliest to meet.
    struct step step;
    uint64_t same = OPERATION_BIT(last->operation);
    if (!focus_draw(builder, focus, one_in(builder, 3) ? same : wanted, &step))
        return;
    if ((same & builder->groups->accesses) && !one_in(builder, 8))
        focus_aim(builder, focus, &step);
    // What two threads store in one line at once is not checked.
    if (focus.space->threads && operation_has(step.operation, TRAIT_AT_ADDRESS) &&
        !one_in(builder, 4))
        step.operands[0].offset ^= 0x100;
    step.concurrent = true;
    if (!last->switches[0])
        compose_switches(builder, last);
    if (one_in(builder, 3))
        compose_switches(builder, &step);
    compose_add(builder, &step);
}

void situation_add_rival(struct builder *builder)
{
    race_add_rival(builder, NULL, choose_racers(builder));
}

// Three or four copies of a process take one step, and all are stopped in it. At the same switch
// point they are at the same line, which chance alone would seldom bring about.
static void add_crowd(struct builder *builder, struct focus focus)
{
    uint16_t names[HART_LIMIT] = {focus.space->name};
    unsigned count = between(builder, 3, builder->profile->options.harts);
    struct step step;
    for (unsigned i = 1; i < count; i++)
        names[i] = focus_add_relative(builder, focus).space->name;
    if (!focus_draw(builder, focus, choose_racers(builder), &step))
        return;
    focus_aim(builder, focus, &step);
    bool in_step = !one_in(builder, 3);
    for (unsigned i = 0; i < count; i++) {
        if (i == 0 || !in_step)
            compose_switches(builder, &step);
        step.name = names[i];
        if (operation_starts_other(step.operation))
            step.other = forecast_free_name(&builder->forecast, SUBJECT_PROCESS, 1);
        step.concurrent = i > 0;
        compose_add(builder, &step);
    }
}

// Processes that share memory act at once.
void race_add(struct builder *builder, struct focus focus)
{
    if (focus.subject != SUBJECT_PROCESS)
        return;
    if (builder->profile->options.harts > 2 && one_in(builder, 6)) {
        add_crowd(builder, focus);
        return;
    }
    struct focus other = {0};
    if (forecast_count(&builder->forecast, SUBJECT_PROCESS) < 2 || !one_in(builder, 3)) {
        if (one_in(builder, 2)) // so that the two are the last to share the page
            focus_add_aimed(builder, focus, builder->groups->writes);
        other = focus_add_relative(builder, focus);
    }
    struct step first;
    if (!focus_draw(builder, focus, choose_racers(builder), &first))
        return;
    focus_aim(builder, focus, &first);
    if (chance(builder, builder->style.starving / 2))
        first.fail = compose_failure(builder, &first);
    compose_add(builder, &first);
    race_add_rival(builder, other.space == focus.space ? NULL : other.space,
                   choose_racers(builder));
    for (unsigned hart = 2; hart < builder->profile->options.harts && one_in(builder, 4); hart++)
        situation_add_rival(builder);
}
