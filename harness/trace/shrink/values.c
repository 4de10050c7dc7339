#include "trace/shrink/shrinker.h"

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
    if (shrink_test_best(shrinker))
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
    const uint64_t plain[] = {0, 1, FRAME_SIZE, size % FRAME_SIZE, size - size % FRAME_SIZE};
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

void shrink_options(struct shrinker *shrinker)
{
    struct machine_options *options = &shrinker->best->options;
    const struct slot slots[] = {
        SLOT(options->mode),  SLOT(options->layout), SLOT(options->ram),      SLOT(options->harts),
        SLOT(options->asids), SLOT(options->strict), SLOT(options->firmware), SLOT(options->posix)};
    for (size_t i = 0; i < COUNT_OF(slots); i++)
        try_value(shrinker, slots[i], 0);
    // Fewer ASIDs run out in fewer steps.
    for (unsigned asids = 2; asids < options->asids; asids *= 2)
        try_value(shrinker, SLOT(options->asids), asids);
}

// Tries the list without each of its items in turn.
static void drop_items(struct shrinker *shrinker, void *items, size_t size, unsigned *count)
{
    char item[sizeof(struct recipe_header)];
    for (unsigned i = *count; i-- > 0;) {
        char *place = (char *)items + i * size;
        memcpy(item, place, size);
        shrink_remove_items(items, size, (*count)--, i, 1);
        if (shrink_test_best(shrinker))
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
        shrink_remove_items(step->switches, sizeof *step->switches, SWITCH_LIMIT, i, 1);
        step->switches[SWITCH_LIMIT - 1] = 0;
        if (!shrink_test_best(shrinker))
            *step = old;
    }
    try_value(shrinker, SLOT(step->interrupt), 0);
    try_value(shrinker, SLOT(step->concurrent), false);
    lower_count(shrinker, SLOT(step->hart), 0);
}

static void simplify_pointer(struct shrinker *shrinker, struct step *step)
{
    struct step old = *step;
    step->bad_pointer = POINTER_NONE;
    step->operands[0] = (struct operand){0};
    if (shrink_test_best(shrinker))
        return;
    *step = old;
    round_number(shrinker, SLOT(step->operands[0].offset));
}

static void simplify_suffixes(struct shrinker *shrinker, struct step *step)
{
    try_value(shrinker, SLOT(step->expectation), EXPECT_NOTHING);
    if (!try_value(shrinker, SLOT(step->repeat), 0))
        lower_count(shrinker, SLOT(step->repeat), 2);
    try_value(shrinker, SLOT(step->stride), 0);
    if (step->bad_pointer)
        simplify_pointer(shrinker, step);
    lower_count(shrinker, SLOT(step->fail), 0);
    if (step->fail)
        try_value(shrinker, SLOT(step->keeps_failing), false);
    simplify_schedule(shrinker, step);
}

static void simplify_operand(struct shrinker *shrinker, enum operand_kind kind, uint64_t *value)
{
    if (kind == OPERAND_BYTE)
        try_value(shrinker, SLOT(*value), PLAIN_BYTE);
    else if (operand_types[kind].notation == NOTATION_LETTERS)
        try_value(shrinker, SLOT(*value), (*value & ENTRY_U) | ENTRY_R | ENTRY_W);
    else if (operand_types[kind].notation == NOTATION_CHOICE || kind == OPERAND_KEYS)
        try_value(shrinker, SLOT(*value), 0);
    else if (kind == OPERAND_PHYSICAL && try_value(shrinker, SLOT(*value), PHYSICAL_NEW))
        return;
    else if (!syntax_is_keyword(kind, *value))
        round_number(shrinker, SLOT(*value));
}

// A mapping of whole pages is plainer than one of a byte, and meets fewer bugs on the way.
static bool simplify_to_pages(struct shrinker *shrinker, uint64_t *size)
{
    if (!try_value(shrinker, SLOT(*size), FRAME_SIZE) &&
        (!*size || *size > UINT32_MAX || !try_value(shrinker, SLOT(*size), frame_up(*size))))
        return false;
    for (uint64_t less = 2 * FRAME_SIZE; less < *size; less *= 2)
        try_value(shrinker, SLOT(*size), less);
    return true;
}

static bool is_size_of_mapping(enum operation operation, unsigned index)
{
    return index == 1 && (operation == OP_MMAP || operation == OP_MUNMAP ||
                          operation == OP_SHMGET || operation == OP_LEND);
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
    if (differs && !shrink_test_best(shrinker))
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

void shrink_values(struct shrinker *shrinker)
{
    for (size_t index = shrinker->best->steps.count; index-- > 0 && !shrinker->stopped;) {
        struct step *step = &shrinker->best->steps.items[index];
        simplify_suffixes(shrinker, step);
        for (unsigned i = 0; operation_operand(step->operation, i); i++)
            if (!is_size_of_mapping(step->operation, i) ||
                !simplify_to_pages(shrinker, &step->operands[i].offset))
                simplify_operand(shrinker, operation_operand(step->operation, i),
                                 &step->operands[i].offset);
        if (operation_has(step->operation, TRAIT_COMMAND))
            simplify_command(shrinker, step);
    }
}
