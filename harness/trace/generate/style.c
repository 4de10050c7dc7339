#include "trace/generate/builder.h"

static const uint8_t situation_weights[SITUATION_COUNT] = {
    [SITUATION_STEP] = 60,    [SITUATION_SHORTAGE] = 6,   [SITUATION_SWEEP] = 4,
    [SITUATION_REVISIT] = 8,  [SITUATION_RELATIVES] = 8,  [SITUATION_REGROWTH] = 4,
    [SITUATION_STRING] = 2,   [SITUATION_CROWD] = 2,      [SITUATION_EXHAUSTION] = 2,
    [SITUATION_DRAIN] = 2,    [SITUATION_INSPECTION] = 8, [SITUATION_MAPPING] = 40,
    [SITUATION_THREADS] = 20, [SITUATION_OVERFLOW] = 8,   [SITUATION_LOOP] = 2,
};

// The second row is for a kernel that pays only for what is mapped. Any other may visit every page
// of a range.
static const uint16_t scale_weights[2][SCALE_COUNT] = {{620, 140, 200, 40}, {700, 150, 110, 40}};
static const uint16_t frugal_weights[2][SCALE_COUNT] = {{830, 160, 9, 1}, {790, 160, 40, 10}};

enum {
    SMALL_RAM = 16 << 20, // cheap enough to use up in an ordinary case
};

static unsigned pick(struct builder *builder, const uint16_t *weights, unsigned count,
                     uint64_t allowed)
{
    unsigned total = 0;
    for (unsigned i = 0; i < count; i++)
        total += allowed >> i & 1 ? weights[i] : 0;
    uint64_t left = below(builder, total);
    for (unsigned i = 0; i < count; i++) {
        unsigned weight = allowed >> i & 1 ? weights[i] : 0;
        if (left < weight)
            return i;
        left -= weight;
    }
    return count;
}

// What is left out keeps a trace of weight, so that it still comes up where nothing else fits.
static void vary(struct builder *builder, uint16_t *weights, const uint8_t *usual, unsigned count)
{
    static const uint8_t factors[] = {1, 1, 1, 32, 32, 32, 32, 128};
    uint64_t draws = 0;
    for (unsigned i = 0; i < count; i++, draws /= COUNT_OF(factors)) {
        if (i % 16 == 0)
            draws = random_next(&builder->mutator->random);
        weights[i] = usual[i] * factors[draws % COUNT_OF(factors)];
    }
}

void style_find_groups(struct mutate_groups *groups)
{
    *groups = (struct mutate_groups){
        .accesses = operations_with(TRAIT_AT_ADDRESS),
        .touches = operations_with(TRAIT_INSTRUCTION),
        .copies = operations_with(TRAIT_SPAWNS),
        .growths = operations_with(TRAIT_GROWS),
        .releases = operations_with(TRAIT_RELEASES),
        .changes = operations_with(TRAIT_CHANGES),
        .allocations = operations_with(TRAIT_CHANGES),
    };
    for (enum subject subject = 0; subject < SUBJECT_COUNT; subject++)
        groups->of_subject[subject] = operations_of(subject);
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++) {
        const struct operation_description *description = &operation_table[operation];
        uint64_t bit = OPERATION_BIT(operation);
        // A string may end before the place of interest.
        if (description->needs == ENTRY_R && description->result != OPERAND_COPY_LENGTH)
            groups->reads |= bit;
        if (description->needs == ENTRY_W && operation_has(operation, TRAIT_CHANGES))
            groups->writes |= bit;
        if (description->needs == ENTRY_X)
            groups->fetches |= bit;
        if (description->needs & (ENTRY_R | ENTRY_W)) // the page may have no frame yet
            groups->allocations |= bit;
    }
}

uint64_t style_supported(const struct builder *builder, enum subject subject)
{
    uint64_t offered = 0;
    if (subject == SUBJECT_NONE || subject == SUBJECT_PROCESS)
        offered |= builder->profile->process_operations;
    if (subject != SUBJECT_PROCESS)
        offered |= builder->profile->table_operations;
    return builder->groups->of_subject[subject] & offered;
}

static void choose_operations(struct builder *builder)
{
    uint8_t usual[OPERATION_COUNT];
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        usual[operation] = refinement_of(builder, operation).weight;
    // A real file system makes these many times as costly as any other step.
    for (uint64_t costly =
             OPERATION_BIT(OP_EXEC) | OPERATION_BIT(OP_COPYIN) | OPERATION_BIT(OP_COPYOUT);
         costly && builder->profile->keeps_files; costly &= costly - 1)
        usual[__builtin_ctzll(costly)] -= usual[__builtin_ctzll(costly)] / 2;
    for (enum operation operation = OP_OPEN; operation <= OP_THREAD && !builder->style.shares;
         operation++)
        usual[operation] = 0;
    vary(builder, builder->style.operations, usual, OPERATION_COUNT);
}

static void choose_subjects(struct builder *builder)
{
    uint16_t *weights = builder->style.subjects;
    weights[SUBJECT_NONE] = 0;
    weights[SUBJECT_PROCESS] = style_supported(builder, SUBJECT_PROCESS) ? 24 : 0;
    weights[SUBJECT_TABLE] = style_supported(builder, SUBJECT_TABLE) ? 3 : 0;
    weights[SUBJECT_BLOCK] = style_supported(builder, SUBJECT_BLOCK) ? 1 : 0;
    if (builder->profile->sparse_tables)
        weights[SUBJECT_TABLE] *= 5;
    if (one_in(builder, 12))
        return;
    unsigned only = pick(builder, weights, SUBJECT_COUNT, UINT64_MAX);
    for (unsigned subject = 0; subject < SUBJECT_COUNT; subject++)
        weights[subject] = subject == only;
}

static void choose_situations(struct builder *builder)
{
    const struct kernel_profile *profile = builder->profile;
    struct style *style = &builder->style;
    uint16_t *weights = style->situations;
    vary(builder, weights, situation_weights, SITUATION_COUNT);
    weights[SITUATION_STEP] = 32 * situation_weights[SITUATION_STEP];
    bool races = profile->options.harts > 1 && style->subjects[SUBJECT_PROCESS];
    weights[SITUATION_RACE] =
        races ? weights[SITUATION_STEP] * ONE_OF(builder, 0, 0, 0, 0, 1, 4) : 0;
    if (profile->panics_without_memory || one_in(builder, 2))
        weights[SITUATION_SHORTAGE] = weights[SITUATION_SWEEP] = style->starving = 0;
    uint64_t offered = style->shares ? profile->process_operations : 0;
    weights[SITUATION_MAPPING] *= (offered & operations_with(TRAIT_PLACES)) != 0;
    weights[SITUATION_THREADS] *= (offered & OPERATION_BIT(OP_THREAD)) != 0;
    weights[SITUATION_OVERFLOW] *= profile->resident_limit != 0;
    if (style->scale == SCALE_PAGES)
        weights[SITUATION_CROWD] = 0;

    bool affords_all_ram = profile->options.ram <= SMALL_RAM ? style->scale >= SCALE_DOZENS
                                                             : style->scale == SCALE_VAST;
    if (!affords_all_ram || profile->panics_without_memory)
        weights[SITUATION_EXHAUSTION] = 0;
    if (!affords_all_ram || profile->never_frees)
        weights[SITUATION_DRAIN] = 0;
}

void style_choose(struct builder *builder)
{
    struct style *style = &builder->style;
    const uint16_t *scales =
        (builder->mutator->frugal ? frugal_weights
                                  : scale_weights)[builder->profile->has.skips_holes];
    style->scale = pick(builder, scales, SCALE_COUNT, UINT64_MAX);
    style->hostile = ONE_OF(builder, 0, 8, 24, 80);
    style->starving = ONE_OF(builder, 0, 16, 64);
    style->hopping = builder->profile->options.harts > 1 ? ONE_OF(builder, 0, 0, 48, 160) : 0;
    style->repeating = ONE_OF(builder, 0, 0, 0, 24);
    style->interrupting = builder->profile->takes_interrupts ? ONE_OF(builder, 0, 0, 24, 96) : 0;
    style->lazy = ONE_OF(builder, 0, 96, 128, 256);
    style->inventing = ONE_OF(builder, 0, 128, 240);
    style->site = one_in(builder, 5) ? 0 : choose_edge(builder);
    // The core has much else, and a tree that has these was written for their sake.
    style->shares = chance(builder, builder->profile->has.checked_requests ? 100 : 200);
    style->file = below(builder, FILE_NAMES + 1) % FILE_NAMES;
    choose_operations(builder);
    choose_subjects(builder);
    choose_situations(builder);
}

enum subject style_subject(struct builder *builder)
{
    unsigned subject = pick(builder, builder->style.subjects, SUBJECT_COUNT, UINT64_MAX);
    return subject < SUBJECT_COUNT ? subject : SUBJECT_TABLE;
}

enum situation style_situation(struct builder *builder)
{
    return pick(builder, builder->style.situations, SITUATION_COUNT, UINT64_MAX);
}

enum operation style_operation(struct builder *builder, enum subject subject, uint64_t wanted)
{
    return pick(builder, builder->style.operations, OPERATION_COUNT,
                wanted & style_supported(builder, subject));
}

void mutate_options(struct random *random, struct machine_options *options)
{
    static const unsigned asid_bits[] = {0, 1, 1, 2, 2, 3, 16, 16};
    static const unsigned harts[] = {1, 2, 2, 3, 4, 4};
    static const uint64_t megabytes[] = {1, 2, 4, 8, 12, 16, 24, 32, 64};
    struct machine_options drawn = {0};
    drawn.mode = MODE_SV32 + random_below(random, MODE_COUNT - MODE_SV32);
    drawn.layout = LAYOUT_FLAT + random_below(random, LAYOUT_COUNT - LAYOUT_FLAT);
    drawn.harts = harts[random_below(random, COUNT_OF(harts))];
    drawn.asids = 1U << asid_bits[random_below(random, COUNT_OF(asid_bits))];
    drawn.ram = megabytes[random_below(random, COUNT_OF(megabytes))] << 20;
    if (random_one_in(random, 2)) // so that RAM ends in the middle of a block of any order
        drawn.ram += FRAME_SIZE * random_below(random, 256);
    options_complete(options, &drawn);
}
