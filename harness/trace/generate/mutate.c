#include "trace/generate/builder.h"

#include "trace/emit.h"

#include <string.h>

// A change works at one place. The builder holds the steps before it, and this those from there on.
struct tail {
    struct step steps[MUTATE_STEP_LIMIT];
    size_t first, end;
};

static void start(struct builder *builder, struct mutator *mutator, struct trace *trace)
{
    builder->mutator = mutator;
    builder->profile = mutator->profile;
    if (!mutator->groups.accesses)
        style_find_groups(&mutator->groups);
    builder->groups = &mutator->groups;
    builder->trace = trace;
    builder->step_limit = MUTATE_STEP_LIMIT;
    builder->opening = false;
    forecast_start(&builder->forecast, mutator->profile, mutator->grows_lazily);
    style_choose(builder);
}

// Adds situations until there are `count` more steps, or it is plain that nothing is left alive.
static void add_steps(struct builder *builder, size_t count)
{
    size_t wanted = MINIMUM(builder->trace->steps.count + count, builder->step_limit);
    for (size_t tries = 0; tries < 2 * count + 2 && builder->trace->steps.count < wanted; tries++)
        situation_add(builder);
}

// It also drops results that changes have made untrue, and packs the commands.
void mutate_finish(struct trace *trace)
{
    struct text old_commands = trace->commands;
    trace->commands = (struct text){0};
    size_t count = MINIMUM(trace->steps.count, MUTATE_STEP_LIMIT);
    size_t room = MUTATE_TEXT_LIMIT - (MUTATE_STEP_LIMIT + 1) * EMIT_ROOM;
    trace->steps.count = 0;
    for (size_t i = 0; i < count; i++) {
        struct step step = trace->steps.items[i];
        const char *command =
            operation_has(step.operation, TRAIT_COMMAND) ? old_commands.bytes + step.command : NULL;
        step.expectation = EXPECT_NOTHING;
        step.expected = step.line = 0;
        step.repeat = MINIMUM(step.repeat, syntax_repeat_limit(&step));
        while (syntax_work(&step) > TRACE_WORK_LIMIT / MUTATE_STEP_LIMIT)
            *(step.repeat ? &step.repeat : &step.rounds) /= 2;
        if (step.operation == OP_EXEC && !step.bad_pointer)
            step.operands[0] = (struct operand){0};
        if (!command || trace->commands.length + strlen(command) < room)
            trace_add(trace, &step, command);
    }
    text_free(&old_commands);
}

void mutate_generate(struct mutator *mutator, struct trace *trace)
{
    struct builder builder;
    trace->steps.count = 0;
    text_clear(&trace->commands);
    start(&builder, mutator, trace);
    if (mutator->profile->is_watched) {
        watching_add_steps(&builder);
    } else if (builder.style.scale >= SCALE_TABLES && !one_in(&builder, 4)) {
        // What a far-reaching case builds is costly, so it comes early and many steps use it.
        add_steps(&builder, ONE_OF(&builder, 0, 0, 1, 3));
        situation_add_opening(&builder);
        add_steps(&builder, between(&builder, 4, 32));
    } else {
        add_steps(&builder, between(&builder, 3, ONE_OF(&builder, 10, 20, 20, 40)));
    }
    mutate_finish(trace);
}

static struct step *next_of(struct tail *tail)
{
    return &tail->steps[tail->first];
}

static void insert_steps(struct builder *builder, struct tail *tail)
{
    (void)tail;
    add_steps(builder, choose_magnitude(builder, 4));
}

static void delete_steps(struct builder *builder, struct tail *tail)
{
    tail->first += choose_magnitude(builder, MINIMUM(tail->end - tail->first, 12));
}

static void replace_tail(struct builder *builder, struct tail *tail)
{
    tail->first = tail->end;
    builder->step_limit = MUTATE_STEP_LIMIT;
    add_steps(builder, between(builder, 1, 10));
}

static void reassign(struct builder *builder, struct step *step)
{
    const struct forecast_space *space =
        step->subject == SUBJECT_NONE ? NULL : compose_space(builder, step->subject);
    if (space)
        step->name = space->name;
    if (operation_starts_other(step->operation))
        step->other = forecast_free_name(&builder->forecast, step->subject, 1);
}

static void change_subject(struct builder *builder, struct tail *tail)
{
    reassign(builder, next_of(tail));
}

// Does again here what some step does elsewhere, perhaps in another space.
static void echo_step(struct builder *builder, struct tail *tail)
{
    size_t before = builder->trace->steps.count;
    size_t index = below(builder, before + tail->end);
    struct step step =
        index < before ? builder->trace->steps.items[index] : tail->steps[index - before];
    if (operation_starts_other(step.operation) || one_in(builder, 2))
        reassign(builder, &step);
    compose_add(builder, &step);
}

static void swap_steps(struct builder *builder, struct tail *tail)
{
    struct step *other = next_of(tail) + choose_magnitude(builder, tail->end) % tail->end;
    struct step first = *next_of(tail);
    *next_of(tail) = *other;
    *other = first;
}

// Draws one operand again, or another operation for the same address.
static void redraw_step(struct builder *builder, struct tail *tail)
{
    struct step *step = next_of(tail);
    const struct forecast_space *space =
        forecast_find(&builder->forecast, step->subject, step->name);
    enum operation operation = style_operation(builder, step->subject, UINT64_MAX);
    bool needs_space = step->subject == SUBJECT_PROCESS || step->subject == SUBJECT_TABLE;
    if ((needs_space && !space) || operation == OPERATION_COUNT)
        return;
    if (one_in(builder, 3)) {
        struct step drawn = compose_step(builder, space, operation);
        if (operation_operand(operation, 0) == OPERAND_ADDRESS &&
            operation_operand(step->operation, 0) == OPERAND_ADDRESS &&
            (operation_table[operation].subjects & SUBJECT_BIT(SUBJECT_PROCESS)))
            drawn.operands[0] = step->operands[0];
        *step = drawn;
        return;
    }
    // The operands of a table's steps only make sense together.
    struct step drawn = compose_step(builder, space, step->operation);
    for (unsigned i = 0; i < OPERAND_LIMIT; i++)
        if (step->subject == SUBJECT_TABLE || one_in(builder, 2))
            step->operands[i] = drawn.operands[i];
    step->command = drawn.command;
    step->bad_pointer = drawn.bad_pointer;
}

static void change_command(struct builder *builder, struct step *step)
{
    char *command = memory_string(trace_command(builder->trace, step));
    struct recipe recipe;
    recipe_read(command, &recipe);
    invent_change(builder, &recipe);
    recipe_store(&recipe, builder->trace, step);
    free(command);
}

static uint64_t nudged(struct builder *builder, enum operand_kind kind, uint64_t value)
{
    uint64_t span = builder->style.scale >= SCALE_TABLES ? choose_span(builder, 1) : 2 * FRAME_SIZE;
    uint64_t distance = ONE_OF(builder, 1, 1, 8, FRAME_SIZE, FRAME_SIZE, FRAME_SIZE, span);
    const struct operand_type *type = &operand_types[kind];
    if (type->notation == NOTATION_LETTERS)
        return value ^ (uint64_t)ENTRY_R << below(builder, __builtin_popcountll(type->maximum));
    if (syntax_is_keyword(kind, value))
        return value;
    if (type->notation == NOTATION_DECIMAL || type->maximum < FRAME_SIZE)
        distance = 1;
    uint64_t result = one_in(builder, 2) ? value + distance : value - distance;
    return result <= type->maximum ? result : value;
}

static void nudge_operand(struct builder *builder, struct tail *tail)
{
    struct step *step = next_of(tail);
    unsigned count = operation_find_operand(step->operation, OPERAND_NONE);
    unsigned i = below(builder, count + operation_has(step->operation, TRAIT_COMMAND));
    if (i < count)
        step->operands[i].offset =
            nudged(builder, operation_operand(step->operation, i), step->operands[i].offset);
    else if (operation_has(step->operation, TRAIT_COMMAND))
        change_command(builder, step);
}

static void change_failure(struct builder *builder, struct tail *tail)
{
    struct step *step = next_of(tail);
    if (builder->profile->panics_without_memory || !step->subject)
        return;
    if (step->fail && !one_in(builder, 3))
        step->fail = ONE_OF(builder, 0, step->fail - 1, step->fail + 1, step->fail + 2);
    else
        step->fail = compose_failure(builder, step);
    step->keeps_failing = step->fail && one_in(builder, 2);
}

static void change_repeat(struct builder *builder, struct tail *tail)
{
    struct step *step = next_of(tail);
    if (step->repeat)
        step->repeat = ONE_OF(builder, 0, step->repeat - 1, step->repeat + 1);
    else if (step->subject)
        step->repeat = compose_repeat(builder, step);
}

static void use_number(struct builder *builder, struct tail *tail)
{
    hints_use_number(builder, next_of(tail));
}

static void plant_word(struct builder *builder, struct tail *tail)
{
    (void)tail;
    hints_plant_word(builder);
}

static void change_hart(struct builder *builder, struct tail *tail)
{
    if (next_of(tail)->subject)
        next_of(tail)->hart = below(builder, builder->profile->options.harts);
}

static void change_interrupt(struct builder *builder, struct step *step)
{
    if (step->interrupt && one_in(builder, 2))
        step->interrupt = ONE_OF(builder, 0, step->interrupt - 1, step->interrupt + 1);
    else
        step->interrupt = compose_interrupt(builder, step);
}

// Moves the switches of the next step that has any; failing that, sometimes starts a race.
static void change_schedule(struct builder *builder, struct tail *tail)
{
    struct step *step = next_of(tail);
    if (builder->profile->takes_interrupts && one_in(builder, 2)) {
        change_interrupt(builder, step);
        return;
    }
    while (step < tail->steps + tail->end && !step->switches[0])
        step++;
    if (step == tail->steps + tail->end) {
        if (builder->style.situations[SITUATION_RACE])
            situation_add_rival(builder);
        return;
    }
    uint32_t shift = ONE_OF(builder, 1, -1, 2, -2, 5, -5);
    if (one_in(builder, 2) || step->switches[0] + shift - 1 > UINT16_MAX ||
        step->switches[1] > UINT16_MAX)
        compose_switches(builder, step);
    else
        for (unsigned i = 0; i < SWITCH_LIMIT && step->switches[i]; i++)
            step->switches[i] = step->switches[i] <= UINT16_MAX ? step->switches[i] + shift : 0;
}

typedef void change(struct builder *builder, struct tail *tail);

// Each is listed as often as it should come up. All but the first need a step to work on.
static change *const changes[] = {
    insert_steps,    insert_steps,    insert_steps,   insert_steps,   replace_tail,  delete_steps,
    delete_steps,    echo_step,       change_subject, swap_steps,     redraw_step,   redraw_step,
    nudge_operand,   nudge_operand,   change_failure, change_failure, change_repeat, change_hart,
    change_schedule, change_schedule, use_number,     plant_word,
};

// Steps that are added inside a loop become part of it.
static void change_at(struct builder *builder, size_t place, change *make)
{
    struct trace *trace = builder->trace;
    struct tail tail;
    tail.first = 0;
    tail.end = trace->steps.count - place;
    memcpy(tail.steps, trace->steps.items + place, tail.end * sizeof *tail.steps);
    trace->steps.count = place;
    builder->step_limit = MUTATE_STEP_LIMIT - tail.end;
    bool in_loop = place && tail.end && tail.steps->rounds &&
                   tail.steps->rounds == trace->steps.items[place - 1].rounds;

    forecast_start(&builder->forecast, builder->profile, builder->mutator->grows_lazily);
    for (size_t i = 0; i < place; i++)
        forecast_apply(&builder->forecast, trace, &trace->steps.items[i]);
    make(builder, &tail);
    for (size_t i = place; in_loop && i < trace->steps.count; i++)
        trace->steps.items[i].rounds = trace->steps.items[place - 1].rounds;
    for (size_t i = tail.first; i < tail.end; i++)
        *VECTOR_PUSH(&trace->steps) = tail.steps[i];
}

static void change_once(struct builder *builder)
{
    size_t count = builder->trace->steps.count;
    size_t place = one_in(builder, 5) ? count : below(builder, count);
    change_at(builder, place, changes[place < count ? below(builder, COUNT_OF(changes)) : 0]);
}

// New steps should meet what the trace has built, so they mostly have the subjects that it has.
static void follow_subjects(struct builder *builder)
{
    uint16_t *weights = builder->style.subjects;
    VECTOR_EACH(step, &builder->trace->steps)
        if (style_supported(builder, step->subject))
            weights[step->subject] += 4;
    weights[SUBJECT_NONE] = 0;
}

void mutate_vary(struct mutator *mutator, struct trace *trace)
{
    struct builder builder;
    trace->steps.count = MINIMUM(trace->steps.count, MUTATE_STEP_LIMIT);
    start(&builder, mutator, trace);
    follow_subjects(&builder);
    for (uint64_t count = ONE_OF(&builder, 1, 1, 2, 2, 3, 5); count > 0; count--)
        (mutator->profile->is_watched ? watching_change : change_once)(&builder);
    mutate_finish(trace);
}

void mutate_insert(struct mutator *mutator, struct trace *trace, size_t place)
{
    struct builder builder;
    trace->steps.count = MINIMUM(trace->steps.count, MUTATE_STEP_LIMIT);
    start(&builder, mutator, trace);
    follow_subjects(&builder);
    builder.style.scale = SCALE_PAGES;
    change_at(&builder, MINIMUM(place, trace->steps.count), insert_steps);
    mutate_finish(trace);
}

// New traces find most shallow bugs sooner than varied ones, which are longer and costlier.
void mutate_trace(struct mutator *mutator, struct trace *trace)
{
    if (random_one_in(&mutator->random, 4) && learn_continue_sweep(mutator, trace))
        mutate_finish(trace);
    else if (trace->steps.count == 0 || !random_one_in(&mutator->random, 4))
        mutate_generate(mutator, trace);
    else
        mutate_vary(mutator, trace);
}

void mutate_cross(struct mutator *mutator, struct trace *trace, const struct trace *other)
{
    struct random *random = &mutator->random;
    size_t place = random_below(random, MINIMUM(trace->steps.count, MUTATE_STEP_LIMIT / 2) + 1);
    size_t first = random_one_in(random, 2) ? 0 : random_below(random, other->steps.count);
    size_t count = MINIMUM(other->steps.count - first, MUTATE_STEP_LIMIT);
    bool splice = random_one_in(random, 2); // a piece goes inside; otherwise it replaces the end
    if (splice && count)
        count = 1 + random_below(random, MINIMUM(count, 8));

    struct trace mixed = {.options = trace->options, .backend = trace->backend};
    trace_add_steps(&mixed, trace, 0, place);
    trace_add_steps(&mixed, other, first, count);
    if (splice)
        trace_add_steps(&mixed, trace, place,
                        MINIMUM(trace->steps.count - place, MUTATE_STEP_LIMIT));
    mutate_finish(&mixed);
    trace_free(trace);
    *trace = mixed;
}
