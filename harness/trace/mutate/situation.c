// Kinds of situation that single random steps reach too seldom. Each fixes only how its steps are
// related; what they are, where and how large is drawn as for any other step.
#include "trace/mutate/builder.h"

#define PAGE ((uint64_t)PAGE_BYTES)
#define OF(operation) OPERATION_BIT(OP_##operation)

#define ANY UINT64_MAX
#define TOUCHES (OF(LOAD) | OF(STORE) | OF(FETCH))
#define WRITES (OF(STORE) | OF(COPYOUT))
#define ACCESSES (TOUCHES | OF(COPYIN) | OF(COPYOUT) | OF(COPYINSTR) | OF(WAIT) | OF(WALKADDR))
#define COPIES (OF(FORK) | OF(UVMCOPY))
#define GROWTHS (OF(SBRK) | OF(UVMALLOC) | OF(UVMRESERVE) | OF(MAPPAGES))
#define RELEASES (OF(EXIT) | OF(EXEC) | OF(UVMFREE) | OF(UVMUNMAP) | OF(UVMDEALLOC) | OF(SBRK))
#define CHANGES (ANY & ~(ACCESSES | OF(SP) | OF(EXIT) | OF(UVMFREE) | OF(UVMCREATE)) | WRITES)
#define ALLOCATIONS (CHANGES | OF(LOAD) | OF(COPYIN) | OF(COPYINSTR) | OF(WAIT))

// Those that a situation is about, and where. The space is NULL for blocks.
struct focus {
    enum subject subject;
    struct sketch_space *space;
    struct operand address;
};

// Draws a step of the focus; false if the kernel has none of the operations, or the space is gone.
static bool draw(struct builder *builder, struct focus focus, uint64_t wanted, struct step *step)
{
    enum operation operation = style_operation(builder, focus.subject, wanted);
    if (operation == OPERATION_COUNT || (focus.space && focus.space->subject != focus.subject))
        return false;
    *step = compose_step(builder, focus.space, operation);
    return true;
}

// Makes the step concern the focus's address, if it is one that can.
static void aim(struct builder *builder, struct focus focus, struct step *step)
{
    if (!focus.space)
        return;
    uint64_t address = sketch_resolve(&builder->sketch, focus.space, focus.address);
    struct operand page = choose_anchor(builder, focus.space, page_floor(address));
    uint64_t bit = OPERATION_BIT(step->operation);
    bool takes_page = bit & (OF(PROTECT) | OF(UVMUNMAP) | OF(UVMCLEAR));
    bool can_shrink_to_it = bit == OF(SBRK) && page.anchor && address < focus.space->end;
    if (bit & ACCESSES)
        step->operands[0] = focus.address;
    else if ((takes_page || can_shrink_to_it) && one_in(builder, 2))
        step->operands[0] = page;
}

// Without a process a trace can do no more, so a child takes the place of the last one for a step
// that would end it.
static void add(struct builder *builder, struct step step)
{
    const struct sketch_space *space = sketch_find(&builder->sketch, step.subject, step.name);
    bool ends =
        space && (step.operation == OP_EXIT || sketch_is_fatal(&builder->sketch, space, &step));
    if (ends && sketch_count(&builder->sketch, SUBJECT_PROCESS) == 1 && !builder->sketch.pressure &&
        (style_supported(builder, SUBJECT_PROCESS) & OF(FORK)) && !one_in(builder, 16)) {
        struct step fork = compose_step(builder, space, OP_FORK);
        compose_add(builder, &fork);
        if (one_in(builder, 2))
            step.name = fork.other;
    }
    compose_add(builder, &step);
}

static void add_any(struct builder *builder, struct focus focus, uint64_t wanted)
{
    struct step step;
    if (draw(builder, focus, wanted, &step))
        add(builder, step);
}

static void add_aimed(struct builder *builder, struct focus focus, uint64_t wanted)
{
    struct step step;
    if (!draw(builder, focus, wanted, &step))
        return;
    aim(builder, focus, &step);
    add(builder, step);
}

static void add_pressure(struct builder *builder, uint64_t frames)
{
    compose_add(builder, &(struct step){.operation = OP_PRESSURE, .operands[0].offset = frames});
}

// The focus on a new copy of its space, or unchanged if there can be none.
static struct focus add_relative(struct builder *builder, struct focus focus)
{
    struct step step;
    if (!draw(builder, focus, COPIES, &step))
        return focus;
    compose_add(builder, &step);
    struct sketch_space *copy = sketch_find(&builder->sketch, step.subject, step.other);
    focus.space = copy ? copy : focus.space;
    return focus;
}

static void add_step(struct builder *builder, struct focus focus)
{
    struct step step;
    bool empty = focus.space ? focus.subject == SUBJECT_TABLE && focus.space->range_count == 0
                             : !sketch_name_used(&builder->sketch, SUBJECT_BLOCK, 0);
    if (!(empty && !one_in(builder, 8) && draw(builder, focus, GROWTHS | OF(KALLOC), &step)) &&
        !draw(builder, focus, ANY, &step))
        return;
    if ((OPERATION_BIT(step.operation) & ALLOCATIONS) && chance(builder, builder->style.starving)) {
        step.fail = compose_failure(builder, &step);
        step.keeps_failing = one_in(builder, 2);
    }
    if (chance(builder, builder->style.repeating))
        step.repeat = compose_repeat(builder, &step);
    add(builder, step);
}

// Memory runs out in the middle of a step, and perhaps stays out for the next few.
static void add_shortage(struct builder *builder, struct focus focus)
{
    struct step step;
    if (one_in(builder, 3))
        focus = add_relative(builder, focus);
    if (!draw(builder, focus, ALLOCATIONS, &step))
        return;
    add_pressure(builder, one_in(builder, 3) ? 0 : compose_failure(builder, &step) - 1);
    add(builder, step);
    for (uint64_t more = ONE_OF(builder, 0, 0, 1, 2); more > 0; more--)
        add_any(builder, focus, ANY);
    add_pressure(builder, PRESSURE_OFF);
}

// A step that fails should change nothing, so one trace can fail it at one allocation after
// another.
static void add_sweep(struct builder *builder, struct focus focus)
{
    struct step step;
    if (!draw(builder, focus, CHANGES & ~OF(STORE), &step))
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
    struct step visit;
    if (!draw(builder, focus, TOUCHES, &visit))
        return;
    visit.operands[0] = visit.operation == OP_FETCH ? visit.operands[0] : focus.address;
    focus.address = visit.operands[0];
    add(builder, visit);
    for (uint64_t changes = ONE_OF(builder, 1, 1, 2, 3); changes > 0; changes--)
        add_aimed(builder, focus, CHANGES);
    struct step again;
    if (one_in(builder, 2) && draw(builder, focus, ACCESSES, &again)) {
        again.operands[0] = visit.operands[0];
        again.hart = visit.hart;
        visit = again;
    }
    add(builder, visit);
}

// Something changes, and then the edges of the newest ranges are used as they may be. A right that
// is missing shows no other way, since a kernel may grant it at the first fault.
static void add_inspection(struct builder *builder, struct focus focus)
{
    add_any(builder, focus, CHANGES & ~WRITES);
    for (uint64_t turns = between(builder, 1, 4); focus.space && turns > 0; turns--) {
        const struct sketch_range *range = choose_recent_range(builder, focus.space);
        if (!range)
            return;
        uint64_t address = ONE_OF(builder, range->start, range->end - 1);
        focus.address = choose_anchor(builder, focus.space, address);
        add_aimed(builder, focus,
                  (range->permissions & MAY_READ ? OF(LOAD) | OF(COPYIN) : 0) |
                      (range->permissions & MAY_WRITE ? WRITES : 0) |
                      (range->permissions & MAY_EXECUTE ? OF(FETCH) : 0));
    }
}

// Copies of one space take turns at one address.
static void add_relatives(struct builder *builder, struct focus focus)
{
    if (one_in(builder, 2))
        add_aimed(builder, focus, WRITES | OF(PROTECT));
    struct focus family[3] = {focus, add_relative(builder, focus), focus};
    if (one_in(builder, 4))
        family[2] = add_relative(builder, family[below(builder, 2)]);
    for (uint64_t turns = between(builder, 1, 4); turns > 0; turns--) {
        struct focus member = family[below(builder, COUNT_OF(family))];
        add_aimed(builder, member, ONE_OF(builder, WRITES, ACCESSES, RELEASES, CHANGES));
    }
}

// Memory is used, given back in whole or part, and asked for again.
static void add_regrowth(struct builder *builder, struct focus focus)
{
    struct step growth, release;
    if (!focus.space || !draw(builder, focus, GROWTHS, &growth))
        return;
    uint64_t old_end = focus.space->end;
    compose_add(builder, &growth);
    add_any(builder, focus, WRITES);
    if (!draw(builder, focus, RELEASES & ~(OF(EXIT) | OF(EXEC)), &release))
        return;
    if (release.operation == OP_SBRK && one_in(builder, 2))
        release.operands[0] = (struct operand){ANCHOR_NONE, old_end - focus.space->end};
    compose_add(builder, &release);
    if (one_in(builder, 2))
        compose_add(builder, &growth);
    else
        add_any(builder, focus, GROWTHS);
    add_any(builder, focus, ACCESSES);
}

// A run of bytes without a NUL, read with a limit near its length.
static void add_string(struct builder *builder, struct focus focus)
{
    struct step fill, read;
    if (!draw(builder, focus, OF(COPYOUT), &fill) || !draw(builder, focus, OF(COPYINSTR), &read))
        return;
    fill.operands[2].offset |= 1;
    compose_add(builder, &fill);
    uint64_t length = fill.operands[1].offset;
    read.operands[0] = fill.operands[0];
    read.operands[1].offset =
        ONE_OF(builder, length, length + 1, length + 2, length - !!length, length + PAGE);
    compose_add(builder, &read);
}

// So many share a frame that a count overflows, or that the kernel's table of processes fills.
static void add_crowd(struct builder *builder, struct focus focus)
{
    struct step step;
    if (!draw(builder, focus, COPIES | OF(KSHARE), &step) ||
        (focus.space && focus.space->pages > 32))
        return;
    uint64_t most = 24;
    if (builder->style.scale >= SCALE_TABLES)
        most = one_in(builder, 8) ? 600 : ONE_OF(builder, 128, 256, 256);
    if (builder->style.scale == SCALE_VAST && step.operation == OP_KSHARE)
        most = 65536;
    if (step.operation == OP_FORK) // the limit is a promise; a few more may fit
        most = MINIMUM(most, builder->profile->process_limit + 3 * HART_LIMIT);
    step.repeat = most + 2 - below(builder, 5);
    if (step.operation == OP_FORK)
        step.other = sketch_free_name(&builder->sketch, SUBJECT_PROCESS, step.repeat);
    step.repeat = MINIMUM(step.repeat, syntax_repeat_limit(&step));
    compose_add(builder, &step);
    for (uint64_t turns = between(builder, 1, 3); turns > 0; turns--) {
        focus.space = focus.space ? compose_space(builder, focus.subject) : NULL;
        if (focus.space || focus.subject == SUBJECT_BLOCK)
            add_aimed(builder, focus, WRITES | RELEASES | OF(KFREE));
    }
}

// A followed process that is in none of the last `members` steps, or NULL.
static struct sketch_space *find_outsider(struct builder *builder, unsigned members)
{
    const struct step *end = builder->trace->steps.items + builder->trace->steps.count;
    uint64_t first = below(builder, SKETCH_SPACES);
    for (unsigned i = 0; i < SKETCH_SPACES; i++) {
        struct sketch_space *space = &builder->sketch.spaces[(first + i) % SKETCH_SPACES];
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
    return ONE_OF(builder, WRITES, WRITES, RELEASES, RELEASES, COPIES, ANY);
}

// Without a `rival`, any process will do that is not in the group yet.
static void add_rival(struct builder *builder, struct sketch_space *rival, uint64_t wanted)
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
        (last->operation == OP_FORK && focus.space->name == last->other))
        return;

    // Two runs of the same code on the same page are the likeliest to meet.
    struct step step;
    uint64_t same = OPERATION_BIT(last->operation);
    if (!draw(builder, focus, one_in(builder, 3) ? same : wanted, &step))
        return;
    if ((same & ACCESSES) && !one_in(builder, 8))
        aim(builder, focus, &step);
    step.concurrent = true;
    if (!last->switches[0])
        compose_switches(builder, last);
    if (one_in(builder, 3))
        compose_switches(builder, &step);
    compose_add(builder, &step);
}

void situation_add_rival(struct builder *builder)
{
    add_rival(builder, NULL, choose_racers(builder));
}

// Processes that share memory act at once.
static void add_race(struct builder *builder, struct focus focus)
{
    if (focus.subject != SUBJECT_PROCESS)
        return;
    struct focus other = {0};
    if (sketch_count(&builder->sketch, SUBJECT_PROCESS) < 2 || !one_in(builder, 3)) {
        if (one_in(builder, 2)) // so that the two are the last to share the page
            add_aimed(builder, focus, WRITES);
        other = add_relative(builder, focus);
    }
    struct step first;
    if (!draw(builder, focus, choose_racers(builder), &first))
        return;
    aim(builder, focus, &first);
    if (chance(builder, builder->style.starving / 2))
        first.fail = compose_failure(builder, &first);
    compose_add(builder, &first);
    add_rival(builder, other.space == focus.space ? NULL : other.space, choose_racers(builder));
    for (unsigned hart = 2; hart < builder->profile->options.harts && one_in(builder, 4); hart++)
        situation_add_rival(builder);
}

// Takes all of RAM in ever smaller pieces, so that the allocator itself runs dry.
static void use_up_ram(struct builder *builder, struct step step)
{
    unsigned order = 63 - __builtin_clzll(builder->profile->options.ram / PAGE);
    while (order > 0) {
        order -= MINIMUM(order, step.operation == OP_KALLOC ? 1 : 5);
        if (step.operation == OP_KALLOC) {
            step.name = sketch_free_name(&builder->sketch, SUBJECT_BLOCK, 1);
            step.operands[0].offset = MINIMUM(order, ORDER_LIMIT);
        } else {
            step.operands[0] = (struct operand){ANCHOR_NONE, PAGE << order};
            step.operands[1].offset = 0;
            step.repeat = 64;
        }
        compose_add(builder, &step);
    }
}

// Others are there beforehand, to look for memory when there is none.
static void add_exhaustion(struct builder *builder, struct focus focus)
{
    struct step step;
    for (uint64_t others = between(builder, 0, 3); others > 0; others--)
        add_relative(builder, focus);
    if (!draw(builder, focus, OF(SBRK) | OF(KALLOC), &step))
        return;
    use_up_ram(builder, step);
    bool races = one_in(builder, 2) && builder->profile->options.harts > 1;
    bool pressure = builder->sketch.pressure;
    builder->sketch.pressure = true;
    for (uint64_t turns = between(builder, 2, 16); turns > 0; turns--) {
        struct sketch_space *space = compose_space(builder, focus.subject);
        focus.space = space ? space : focus.space;
        if (draw(builder, focus, one_in(builder, 3) ? ALLOCATIONS : GROWTHS | COPIES, &step))
            compose_add(builder, &step);
        if (races)
            add_rival(builder, NULL, GROWTHS | COPIES);
    }
    builder->sketch.pressure = pressure;
}

static void add_drain(struct builder *builder, struct focus focus)
{
    add_any(builder, focus, RELEASES | OF(KFREE));
    compose_add(builder, &(struct step){.operation = OP_DRAIN});
}

void situation_add(struct builder *builder)
{
    static void (*const adders[SITUATION_COUNT])(struct builder * builder, struct focus focus) = {
        [SITUATION_STEP] = add_step,           [SITUATION_SHORTAGE] = add_shortage,
        [SITUATION_SWEEP] = add_sweep,         [SITUATION_REVISIT] = add_revisit,
        [SITUATION_RELATIVES] = add_relatives, [SITUATION_REGROWTH] = add_regrowth,
        [SITUATION_STRING] = add_string,       [SITUATION_CROWD] = add_crowd,
        [SITUATION_RACE] = add_race,           [SITUATION_EXHAUSTION] = add_exhaustion,
        [SITUATION_DRAIN] = add_drain,         [SITUATION_INSPECTION] = add_inspection,
    };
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
        add_exhaustion(builder, focus);
    } else if (one_in(builder, focus.space ? 8 : 2)) {
        add_any(builder, focus, OF(KALLOC));
        add_crowd(builder, focus);
    } else {
        builder->opening = true;
        add_any(builder, focus, GROWTHS | OF(KALLOC));
        builder->opening = false;
    }
}
