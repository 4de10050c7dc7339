// Makes the two sides of a comparison equal. A number of the trace is moved a little, to see what
// that does to the gap between them, and then as far as that says. Failing that, one side may be a
// word of the process's memory, so the other is written there.
#include "engines/guidance/state.h"
#include "trace/knob.h"

enum {
    ATTEMPTS = 8,
    JUMPS = 3,
    WORK_LIMIT = 100000,
    CHAIN_LIMIT = 3,
    VARIATIONS = 8,
    ROOM_LIMIT = 1 << 30, // bytes
};

static int64_t gap_of(const struct comparison *comparison)
{
    return (int64_t)(comparison->right - comparison->left);
}

static uint64_t size_of(int64_t amount)
{
    return comparison_distance(amount, 0);
}

// Most goals are met cheaply or never. One that resists gets more.
static uint64_t work_limit(const struct sighting *goal)
{
    return MINIMUM(SMALL_WORK + 2 * goal->site->solving, WORK_LIMIT);
}

// The comparison as the candidate makes it, or NULL if it does not come to it.
static const struct comparison *try_candidate(struct guidance *guidance,
                                              const struct sighting *goal)
{
    mutate_finish(&guidance->candidate);
    hearing_run(guidance, &guidance->candidate, work_limit(goal), goal);
    return guidance->hearing.has_wanted ? &guidance->hearing.wanted.comparison : NULL;
}

static void insert(struct trace *trace, size_t place, struct step step)
{
    trace_add(trace, &step, NULL);
    struct step *steps = trace->steps.items;
    memmove(steps + place + 1, steps + place, (trace->steps.count - 1 - place) * sizeof step);
    steps[place] = step;
}

// The goal's own step, or one before it.
static size_t choose_step(struct guidance *guidance, const struct sighting *goal)
{
    size_t last = MINIMUM(goal->step, guidance->base.steps.count - 1);
    return last == goal->step && !random_one_in(guidance->random, 3)
               ? last
               : random_below(guidance->random, last + 1);
}

// A step must be long enough to come to a late allocation.
static bool lengthen(struct trace *trace, size_t index, uint64_t pages)
{
    enum operation operation = trace->steps.items[index].operation;
    struct knob size = {index, KNOB_OPERAND, operation != OP_SBRK};
    return operation_has(operation, TRAIT_GROWS) &&
           knob_turn(trace, size, (int64_t)(pages * FRAME_SIZE));
}

// A step that now reaches much further needs the pages to be there. Returns whether a step was
// added.
static bool add_room(struct guidance *guidance, struct knob knob, int64_t amount)
{
    struct step *step = &guidance->candidate.steps.items[knob.step];
    enum operand_kind kind = operation_operand(step->operation, knob.index);
    uint64_t size =
        frame_up(size_of(amount) *
                 (kind == OPERAND_PAGES || knob.kind == KNOB_FAILURE ? FRAME_SIZE : 1)) +
        8 * FRAME_SIZE;
    bool is_lazy = random_one_in(guidance->random, 2),
         has_address = operation_operand(step->operation, 0) == OPERAND_ADDRESS;
    struct step growth = {OP_SBRK, step->subject, .name = step->name,
                          .operands = {{.offset = size}, {.offset = is_lazy}}};
    if (knob.kind == KNOB_FAILURE && lengthen(&guidance->candidate, knob.step, size / FRAME_SIZE))
        return false;
    if (knob.kind == KNOB_OPERAND && step->operation == OP_SBRK && amount > 0) {
        step->operands[1].offset = guidance->mutator->grows_lazily; // so that it is not cut short
        return false;
    }
    if (knob.kind > KNOB_FAILURE || size > ROOM_LIMIT || !step->subject ||
        step->subject == SUBJECT_BLOCK)
        return false;
    if (step->subject == SUBJECT_TABLE) {
        struct operand start = step->operands[0];
        start.offset = frame_down(start.offset);
        growth.operation = is_lazy ? OP_UVMRESERVE : OP_UVMALLOC;
        growth.operands[0] = start;
        growth.operands[1] = (struct operand){start.anchor, start.offset + size};
        growth.operands[2].offset = ENTRY_R | ENTRY_W;
    } else if (has_address && knob.index != 0) {
        step->operands[0] = (struct operand){ANCHOR_HEAP, frame_offset(step->operands[0].offset)};
    }
    insert(&guidance->candidate, knob.step, growth);
    return true;
}

static const struct comparison *try_turn(struct guidance *guidance, struct sighting goal,
                                         struct knob knob, int64_t amount, bool with_room)
{
    trace_copy(&guidance->candidate, &guidance->base);
    if (!knob_turn(&guidance->candidate, knob, amount))
        return NULL;
    goal.step += with_room && add_room(guidance, knob, amount);
    return try_candidate(guidance, &goal);
}

// Where the line through two tries meets a gap of 0. False if it never does.
static bool extrapolate(const int64_t *amounts, const int64_t *gaps, int64_t *amount)
{
    __int128 slope = (__int128)gaps[0] - gaps[1];
    if (slope)
        *amount = (int64_t)(amounts[1] + gaps[1] * ((__int128)amounts[1] - amounts[0]) / slope);
    return slope && *amount != amounts[1];
}

// The kernel may ask "less than" or "greater than", and then what is new lies next to the equality.
static void try_beside(struct guidance *guidance, const struct sighting *goal, struct knob knob,
                       int64_t amount, int64_t nudge)
{
    try_turn(guidance, *goal, knob, (int64_t)((uint64_t)amount - nudge), false);
    try_turn(guidance, *goal, knob, (int64_t)((uint64_t)amount + nudge), false);
}

static bool solve_by_knob(struct guidance *guidance, const struct sighting *goal)
{
    static const int64_t nudges[] = {1, -1, FRAME_SIZE, -FRAME_SIZE};
    struct knob knob = knob_choose(guidance->random, &guidance->base, choose_step(guidance, goal));
    int64_t amounts[2] = {0}, gaps[2] = {0, gap_of(&goal->comparison)};
    int64_t nudge = nudges[random_below(guidance->random, COUNT_OF(nudges))], amount = nudge;
    bool with_room = random_one_in(guidance->random, 2);
    for (unsigned jumps = 0; jumps <= JUMPS; jumps++) {
        const struct comparison *heard =
            try_turn(guidance, *goal, knob, amount, jumps && with_room);
        if (!heard && jumps && !with_room)
            heard = try_turn(guidance, *goal, knob, amount, with_room = true);
        if (heard && heard->was_equal && size_of(amount) > FRAME_SIZE &&
            goal->site->equalities < COMMON_EQUALITIES) {
            try_beside(guidance, goal, knob, amount, nudge);
            heard = try_turn(guidance, *goal, knob, amount, true); // else the step may do nothing
            return heard && heard->was_equal;
        }
        if (!heard || heard->was_equal)
            return heard;
        amounts[0] = amounts[1];
        amounts[1] = amount;
        gaps[0] = gaps[1];
        gaps[1] = gap_of(heard);
        if (!extrapolate(amounts, gaps, &amount))
            break;
    }
    return false;
}

// A store to the start of a page that the step's subject probably may write, or near one end of it.
static struct step choose_store(struct guidance *guidance, size_t place, unsigned width)
{
    const struct step *steps = guidance->base.steps.items;
    const struct step *user = &steps[random_below(guidance->random, guidance->base.steps.count)];
    const uint64_t offsets[] = {0,
                                0,
                                0,
                                width,
                                sizeof(uint64_t),
                                2 * sizeof(uint64_t),
                                3 * sizeof(uint64_t),
                                FRAME_SIZE - width};
    struct step store = {OP_STORE, steps[place].subject, .name = steps[place].name};
    struct operand *address = store.operands;
    address->anchor = random_one_in(guidance->random, 2) ? ANCHOR_DATA : ANCHOR_STACK;
    user = random_one_in(guidance->random, 2) ? &steps[place] : user;
    if (operation_operand(user->operation, 0) == OPERAND_ADDRESS &&
        !random_one_in(guidance->random, 3))
        *address = user->operands[0];
    address->offset =
        frame_down(address->offset) + offsets[random_below(guidance->random, COUNT_OF(offsets))];
    return store;
}

static const struct comparison *try_word(struct guidance *guidance, struct sighting goal,
                                         size_t place, struct step store, uint64_t word,
                                         unsigned width)
{
    trace_copy(&guidance->candidate, &guidance->base);
    for (unsigned i = 0; i < width; i++, store.operands->offset++) {
        store.operands[1].offset = word >> 8 * i & UINT8_MAX;
        insert(&guidance->candidate, place + i, store);
    }
    goal.step += width;
    return try_candidate(guidance, &goal);
}

// The kernel may mix a key into the word, and the other side may move. A second try allows for
// both.
static bool solve_by_data(struct guidance *guidance, const struct sighting *goal)
{
    const struct comparison *heard = &goal->comparison;
    uint64_t word =
        heard->has_constant || random_one_in(guidance->random, 2) ? heard->right : heard->left;
    bool is_narrow = word == (uint32_t)word || word == (uint64_t)(int32_t)word;
    unsigned width =
        is_narrow && random_one_in(guidance->random, 2) ? sizeof(uint32_t) : sizeof word;
    size_t place = choose_step(guidance, goal);
    struct step store = choose_store(guidance, place, width);
    if (store.subject != SUBJECT_PROCESS && store.subject != SUBJECT_TABLE)
        return false;
    heard = try_word(guidance, *goal, place, store, word, width);
    if (heard && !heard->was_equal && gap_of(heard) != gap_of(&goal->comparison))
        heard = try_word(guidance, *goal, place, store, word ^ heard->left ^ heard->right, width);
    return heard && heard->was_equal;
}

// On success the candidate is the case that does it.
static bool solve(struct guidance *guidance, const struct sighting *goal)
{
    bool is_large =
        MAXIMUM(size_of(goal->comparison.left), size_of(goal->comparison.right)) > UINT16_MAX;
    for (unsigned i = 0; i < ATTEMPTS; i++)
        if ((random_one_in(guidance->random, is_large ? 2 : 8) ? solve_by_data
                                                               : solve_by_knob)(guidance, goal))
            return true;
    return false;
}

// Runs the base with each other value of the step's words, such as `lazy`.
static void try_other_words(struct guidance *guidance, size_t index, uint64_t work)
{
    for (unsigned i = 0; index < guidance->base.steps.count && i < OPERAND_LIMIT; i++) {
        const struct step *step = &guidance->base.steps.items[index];
        const struct operand_type *type = &operand_types[operation_operand(step->operation, i)];
        if (type->notation != NOTATION_WORD && type->notation != NOTATION_CHOICE)
            continue;
        for (uint64_t value = 0; value <= type->maximum; value++) {
            if (value == step->operands[i].offset)
                continue;
            trace_copy(&guidance->candidate, &guidance->base);
            guidance->candidate.steps.items[index].operands[i].offset = value;
            hearing_run(guidance, &guidance->candidate, work, NULL);
        }
    }
}

// A condition may have several parts, and to meet it is not yet to see what harm it does.
void solve_goal(struct guidance *guidance)
{
    struct sighting goal = guidance_take_up(guidance, &guidance->to_solve);
    struct site *site = goal.site;
    uint64_t cost = guidance->own_cost;
    bool is_rare = site->equalities < COMMON_EQUALITIES;
    trace_cut_after(&guidance->base, goal.step);
    for (unsigned i = 0; i < CHAIN_LIMIT && goal.site && solve(guidance, &goal) && is_rare; i++) {
        size_t step = guidance->hearing.wanted.step;
        goal = guidance->hearing.neighbour;
        trace_copy(&guidance->base, &guidance->candidate);
        uint64_t work = SMALL_WORK + 2 * guidance->last_cost;
        try_other_words(guidance, step, work);
        leads_vary(guidance, &guidance->base, step, VARIATIONS, work);
    }
    site->solving += guidance->own_cost - cost + 1;
}
