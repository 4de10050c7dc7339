#include "trace/shrink.h"

#include "trace/recipe.h"
#include "trace/syntax.h"

#include <string.h>

enum {
    SHORT_TRACE = 24, // steps; passes that cost their square wait until the trace is this short
    PLAIN_BYTE = 0x41,
};

// Small edits are made in `best` itself, and undone if the finding is lost.
struct shrinker {
    struct trace *best;
    struct trace candidate;
    shrink_test *test;
    void *context;
    size_t tested;
    bool stopped, progress;

    // While an exec step is being edited: the recipe to store in it before each test.
    const struct recipe *recipe;
    struct step *recipe_step;
};

static bool passes(struct shrinker *shrinker, const struct trace *trace)
{
    if (shrinker->stopped)
        return false;
    if (shrinker->recipe)
        recipe_store(shrinker->recipe, shrinker->best, shrinker->recipe_step);
    shrinker->tested++;
    enum shrink_answer answer = shrinker->test(shrinker->context, trace);
    shrinker->stopped = answer == SHRINK_STOP;
    shrinker->progress |= answer == SHRINK_KEPT;
    return answer == SHRINK_KEPT;
}

static bool try_candidate(struct shrinker *shrinker)
{
    if (!passes(shrinker, &shrinker->candidate))
        return false;
    trace_copy(shrinker->best, &shrinker->candidate);
    return true;
}

static void remove_items(void *items, size_t size, size_t total, size_t first, size_t count)
{
    char *start = (char *)items + first * size;
    memmove(start, start + count * size, (total - first - count) * size);
}

static void remove_steps(struct trace *trace, size_t first, size_t count)
{
    remove_items(trace->steps.items, sizeof(struct step), trace->steps.count, first, count);
    trace->steps.count -= count;
}

// An unsigned integer of any width, in the best trace or the recipe. The host is little-endian.
struct slot {
    void *at;
    size_t size;
};
#define SLOT(place) ((struct slot){&(place), sizeof(place)})

static uint64_t slot_value(struct slot slot)
{
    uint64_t value = 0;
    memcpy(&value, slot.at, slot.size);
    return value;
}

static bool try_value(struct shrinker *shrinker, struct slot slot, uint64_t value)
{
    uint64_t old = slot_value(slot);
    if (value == old)
        return true;
    memcpy(slot.at, &value, slot.size);
    if (passes(shrinker, shrinker->best))
        return true;
    memcpy(slot.at, &old, slot.size);
    return false;
}

// For counts, where the exact threshold says something: 256 sharers, not 300.
static void lower_count(struct shrinker *shrinker, struct slot slot, uint64_t least)
{
    if (slot_value(slot) <= least || try_value(shrinker, slot, least))
        return;
    for (uint64_t lost = least; lost + 1 < slot_value(slot);) {
        uint64_t middle = lost + (slot_value(slot) - lost) / 2;
        if (!try_value(shrinker, slot, middle))
            lost = middle;
    }
}

// For addresses and sizes, where a round number says more. The sign stays.
static void round_number(struct shrinker *shrinker, struct slot slot)
{
    uint64_t sign = (int64_t)slot_value(slot) < 0 ? UINT64_MAX : 1;
    uint64_t size = slot_value(slot) * sign;
    const uint64_t plain[] = {0, 1, PAGE_BYTES, size % PAGE_BYTES, size - size % PAGE_BYTES};
    for (size_t i = 0; i < COUNT_OF(plain) && size == slot_value(slot) * sign; i++)
        if (plain[i] < size)
            try_value(shrinker, slot, plain[i] * sign);
    size = slot_value(slot) * sign;
    while (size > 2 && try_value(shrinker, slot, size / 2 * sign))
        size /= 2;
    for (uint64_t bit = UINT64_C(1) << 63; bit; bit >>= 1)
        if ((size & bit) && size != bit && try_value(shrinker, slot, (size - bit) * sign))
            size -= bit;
}

static void remove_chunks(struct shrinker *shrinker)
{
    for (size_t size = shrinker->best->steps.count; size > 0 && !shrinker->stopped; size /= 2) {
        for (size_t end = shrinker->best->steps.count; end > 0 && !shrinker->stopped;) {
            size_t count = MINIMUM(size, end);
            end -= count;
            trace_copy(&shrinker->candidate, shrinker->best);
            remove_steps(&shrinker->candidate, end, count);
            try_candidate(shrinker);
        }
    }
}

// Some steps only go together: a growth and the shrink that undoes it.
static void remove_pairs(struct shrinker *shrinker)
{
    for (size_t first = 0; first < shrinker->best->steps.count; first++) {
        for (size_t second = first + 1; second < shrinker->best->steps.count; second++) {
            trace_copy(&shrinker->candidate, shrinker->best);
            remove_steps(&shrinker->candidate, second, 1);
            remove_steps(&shrinker->candidate, first, 1);
            try_candidate(shrinker);
        }
    }
}

static bool has_other(const struct step *step)
{
    return syntax_operations[step->operation].has_other;
}

// Removes a fork or uvmcopy, and lets the original do what the copy did.
static void skip_copies(struct shrinker *shrinker)
{
    for (size_t i = shrinker->best->steps.count; i-- > 0;) {
        struct step copy = shrinker->best->steps.items[i];
        if (!has_other(&copy))
            continue;
        struct trace *candidate = &shrinker->candidate;
        trace_copy(candidate, shrinker->best);
        remove_steps(candidate, i, 1);
        for (size_t later = i; later < candidate->steps.count; later++) {
            struct step *step = &candidate->steps.items[later];
            if (step->subject == copy.subject && step->name >= copy.other &&
                step->name < copy.other + MAXIMUM(copy.repeat, 1))
                step->name = copy.name;
        }
        try_candidate(shrinker);
    }
}

static bool is_plain_sbrk(const struct step *step)
{
    return step->operation == OP_SBRK && !step->operands[0].anchor && !step->repeat;
}

static void join_growths(struct shrinker *shrinker)
{
    for (size_t i = shrinker->best->steps.count; i-- > 1;) {
        const struct step *later = &shrinker->best->steps.items[i], *earlier = later - 1;
        if (!is_plain_sbrk(later) || earlier->operation != OP_SBRK || earlier->name != later->name)
            continue;
        trace_copy(&shrinker->candidate, shrinker->best);
        shrinker->candidate.steps.items[i - 1].operands[0].offset += later->operands[0].offset;
        remove_steps(&shrinker->candidate, i, 1);
        try_candidate(shrinker);
    }
}

// The data page needs no sbrk, so accesses that can move there may let one go.
static void leave_heap(struct shrinker *shrinker)
{
    bool moved = false;
    trace_copy(&shrinker->candidate, shrinker->best);
    VECTOR_EACH(step, &shrinker->candidate.steps) {
        struct operand *address = &step->operands[0];
        if (step->operation != OP_SBRK &&
            (address->anchor == ANCHOR_HEAP || address->anchor == ANCHOR_BRK)) {
            *address = (struct operand){ANCHOR_DATA, address->offset % PAGE_BYTES};
            moved = true;
        }
    }
    if (moved)
        try_candidate(shrinker);
}

// Closes the gaps between the names in use; p0 keeps its own.
static void renumber(struct shrinker *shrinker, enum subject subject)
{
    uint16_t names[PROCESS_LIMIT] = {subject == SUBJECT_PROCESS};
    trace_copy(&shrinker->candidate, shrinker->best);
    VECTOR_EACH(step, &shrinker->candidate.steps) {
        if (step->subject != subject)
            continue;
        names[step->name] = 1;
        for (uint32_t i = 0; has_other(step) && i < MAXIMUM(step->repeat, 1); i++)
            names[step->other + i] = 1;
    }
    bool changed = false;
    for (unsigned name = 0, next = 0; name < PROCESS_LIMIT; name++) {
        changed |= names[name] && name != next;
        names[name] = names[name] ? next++ : 0;
    }
    VECTOR_EACH(step, &shrinker->candidate.steps) {
        if (step->subject == subject) {
            step->name = names[step->name];
            step->other = has_other(step) ? names[step->other] : 0;
        }
    }
    if (changed)
        try_candidate(shrinker);
}

static void drop_options(struct shrinker *shrinker)
{
    struct machine_options *options = &shrinker->best->options;
    const struct slot slots[] = {SLOT(options->mode),  SLOT(options->layout),
                                 SLOT(options->ram),   SLOT(options->harts),
                                 SLOT(options->asids), SLOT(options->strict)};
    for (size_t i = 0; i < COUNT_OF(slots); i++)
        try_value(shrinker, slots[i], 0);
}

// Tries the list without each of its items in turn.
static void drop_items(struct shrinker *shrinker, void *items, size_t size, unsigned *count)
{
    char item[sizeof(struct recipe_header)];
    for (unsigned i = *count; i-- > 0;) {
        char *place = (char *)items + i * size;
        memcpy(item, place, size);
        remove_items(items, size, (*count)--, i, 1);
        if (passes(shrinker, shrinker->best))
            continue;
        memmove(place + size, place, ((*count)++ - i) * size);
        memcpy(place, item, size);
    }
}

static void simplify_schedule(struct shrinker *shrinker, struct step *step)
{
    for (unsigned i = SWITCH_LIMIT; i-- > 0;) {
        struct step old = *step;
        if (!step->switches[i])
            continue;
        remove_items(step->switches, sizeof *step->switches, SWITCH_LIMIT, i, 1);
        step->switches[SWITCH_LIMIT - 1] = 0;
        if (!passes(shrinker, shrinker->best))
            *step = old;
    }
    try_value(shrinker, SLOT(step->concurrent), false);
    lower_count(shrinker, SLOT(step->hart), 0);
}

static void simplify_suffixes(struct shrinker *shrinker, struct step *step)
{
    try_value(shrinker, SLOT(step->expectation), EXPECT_NOTHING);
    if (!try_value(shrinker, SLOT(step->repeat), 0))
        lower_count(shrinker, SLOT(step->repeat), 2);
    lower_count(shrinker, SLOT(step->fail), 0);
    if (step->fail)
        try_value(shrinker, SLOT(step->keeps_failing), false);
    simplify_schedule(shrinker, step);
}

static void simplify_operand(struct shrinker *shrinker, enum operand_kind kind, uint64_t *value)
{
    if (kind == OPERAND_BYTE)
        try_value(shrinker, SLOT(*value), PLAIN_BYTE);
    else if (kind == OPERAND_PERMISSIONS || kind == OPERAND_ENTRY_BITS)
        try_value(shrinker, SLOT(*value), (*value & MAY_USER) | MAY_READ | MAY_WRITE);
    else if (kind == OPERAND_PHYSICAL && try_value(shrinker, SLOT(*value), PHYSICAL_NEW))
        return;
    else if (kind == OPERAND_LAZY || !syntax_is_keyword(kind, *value))
        round_number(shrinker, SLOT(*value));
}

static void simplify_recipe(struct shrinker *shrinker, struct recipe *recipe)
{
    try_value(shrinker, SLOT(recipe->argument_count), 0);
    drop_items(shrinker, recipe->arguments, sizeof *recipe->arguments, &recipe->argument_count);
    for (unsigned i = 0; i < recipe->argument_count; i++)
        lower_count(shrinker, SLOT(recipe->arguments[i].copies), 1);

    struct recipe old = *recipe;
    recipe->header_count = recipe->override_count = 0;
    recipe->base = BASE_DEFAULT;
    bool differs = old.base != BASE_DEFAULT || old.header_count || old.override_count;
    if (differs && !passes(shrinker, shrinker->best))
        *recipe = old;

    drop_items(shrinker, recipe->overrides, sizeof *recipe->overrides, &recipe->override_count);
    drop_items(shrinker, recipe->headers, sizeof *recipe->headers, &recipe->header_count);
    for (unsigned i = 0; i < recipe->override_count; i++)
        round_number(shrinker, SLOT(recipe->overrides[i].value));
    for (unsigned i = 0; i < recipe->header_count; i++) {
        round_number(shrinker, SLOT(recipe->headers[i].address));
        round_number(shrinker, SLOT(recipe->headers[i].file_size));
        round_number(shrinker, SLOT(recipe->headers[i].memory_size));
    }
}

static void simplify_command(struct shrinker *shrinker, struct step *step)
{
    char *command = memory_string(trace_command(shrinker->best, step));
    struct recipe recipe;
    recipe_read(command, &recipe);
    shrinker->recipe = &recipe;
    shrinker->recipe_step = step;
    simplify_recipe(shrinker, &recipe);
    recipe_store(&recipe, shrinker->best, step);
    shrinker->recipe = NULL;
    free(command);
}

static void simplify_steps(struct shrinker *shrinker)
{
    for (size_t index = shrinker->best->steps.count; index-- > 0 && !shrinker->stopped;) {
        struct step *step = &shrinker->best->steps.items[index];
        const enum operand_kind *kinds = syntax_operations[step->operation].operands;
        simplify_suffixes(shrinker, step);
        for (unsigned i = 0; i < OPERAND_LIMIT && kinds[i]; i++)
            simplify_operand(shrinker, kinds[i], &step->operands[i].offset);
        if (step->operation == OP_EXEC)
            simplify_command(shrinker, step);
    }
}

size_t shrink_trace(struct trace *trace, shrink_test *test, void *context)
{
    struct shrinker shrinker = {.best = trace, .test = test, .context = context};
    do {
        shrinker.progress = false;
        remove_chunks(&shrinker);
        skip_copies(&shrinker);
        join_growths(&shrinker);
        if (trace->steps.count <= SHORT_TRACE)
            remove_pairs(&shrinker);
        leave_heap(&shrinker);
        simplify_steps(&shrinker);
        for (unsigned subject = SUBJECT_PROCESS; subject < SUBJECT_COUNT; subject++)
            renumber(&shrinker, (enum subject)subject);

        // Each try of an option boots the kernel again, so they wait until the steps have settled.
        if (!shrinker.progress)
            drop_options(&shrinker);
    } while (shrinker.progress && !shrinker.stopped);
    trace_free(&shrinker.candidate);
    return shrinker.tested;
}
