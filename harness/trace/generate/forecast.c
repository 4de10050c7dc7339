#include "trace/generate/forecast.h"

#include "trace/image.h"

#include <string.h>

enum {
    READ_WRITE = ENTRY_R | ENTRY_W,
};

// Stands for any file: what a linker makes of a small program.
static const struct recipe_header typical_file[] = {
    {HEADER_LOAD, 0x10000, FRAME_SIZE, FRAME_SIZE, ENTRY_R | ENTRY_X},
    {HEADER_LOAD, 0x11000, FRAME_SIZE, 2 * FRAME_SIZE, READ_WRITE},
};

bool forecast_name_used(const struct forecast *forecast, enum subject subject, unsigned name)
{
    return forecast->names[subject][name / 64] >> name % 64 & 1;
}

static void mark_name(struct forecast *forecast, enum subject subject, unsigned name, bool used)
{
    uint64_t *word = &forecast->names[subject][name / 64];
    *word = (*word & ~(UINT64_C(1) << name % 64)) | (uint64_t)used << name % 64;
}

uint16_t forecast_free_name(const struct forecast *forecast, enum subject subject, unsigned count)
{
    unsigned first = 0, last = subject_table[subject].limit - count;
    for (unsigned name = 0; name < first + count && first < last; name++)
        if (forecast_name_used(forecast, subject, name))
            first = name + 1;
    return (uint16_t)MINIMUM(first, last);
}

unsigned forecast_count(const struct forecast *forecast, enum subject subject)
{
    unsigned count = 0;
    for (unsigned i = 0; i < FORECAST_SPACES; i++)
        count += forecast->spaces[i].subject == subject;
    return count;
}

static void add_range(struct forecast_space *space, uint64_t start, uint64_t end,
                      uint64_t permissions)
{
    if (start < end)
        space->ranges[space->range_count++ % FORECAST_RANGES] =
            (struct forecast_range){start, end, permissions};
}

static void load_segments(struct forecast_space *space, const struct recipe_header *headers,
                          unsigned count)
{
    for (const struct recipe_header *header = headers; header < headers + count; header++) {
        if (header->type != HEADER_LOAD)
            continue;
        add_range(space, header->address, header->address + header->memory_size,
                  header->permissions);
        if (header->permissions & ENTRY_X)
            space->text = MINIMUM(space->text, header->address);
        if (header->permissions & ENTRY_W)
            space->data = MINIMUM(space->data, header->address);
        space->end = MAXIMUM(space->end, header->address + header->memory_size);
        space->pages += header->memory_size / FRAME_SIZE + 1;
    }
}

static void load_image(struct forecast_space *space, const struct recipe *recipe)
{
    space->range_count = 0;
    space->pages = space->end = 0;
    space->text = space->data = UINT64_MAX;
    if (recipe->base == BASE_DEFAULT)
        load_segments(space, image_default, IMAGE_DEFAULT_SEGMENTS);
    if (recipe->base == BASE_FILE)
        load_segments(space, typical_file, COUNT_OF(typical_file));
    load_segments(space, recipe->headers, recipe->header_count);
    space->text = space->text == UINT64_MAX ? 0 : space->text;
    space->data = space->data == UINT64_MAX ? 0 : space->data;
    space->heap = space->end = frame_up(space->end) + 2 * FRAME_SIZE; // a guard and a stack
}

// The last slot is reused when all are taken.
static struct forecast_space *add_space(struct forecast *forecast, enum subject subject,
                                        unsigned name)
{
    struct forecast_space *space = forecast->spaces;
    while (space->subject && space < forecast->spaces + FORECAST_SPACES - 1)
        space++;
    struct recipe recipe;
    recipe_start(&recipe, BASE_DEFAULT);
    load_image(space, &recipe);
    space->subject = subject;
    space->name = (uint16_t)name;
    space->hart = 0;
    if (subject == SUBJECT_TABLE)
        space->end = space->pages = space->range_count = 0;
    mark_name(forecast, subject, name, true);
    return space;
}

static void remove_space(struct forecast *forecast, struct forecast_space *space)
{
    mark_name(forecast, space->subject, space->name, false);
    space->subject = SUBJECT_NONE;
}

void forecast_start(struct forecast *forecast, const struct kernel_profile *profile,
                    bool grows_lazily)
{
    forecast->profile = profile;
    forecast->grows_lazily = grows_lazily;
    for (unsigned i = 0; i < FORECAST_SPACES; i++)
        forecast->spaces[i].subject = SUBJECT_NONE;
    memset(forecast->names, 0, sizeof forecast->names);
    memset(forecast->orders, 0, sizeof forecast->orders);
    forecast->pressure = false;
    forecast->hot_count = 0;
    if (profile->process_operations)
        add_space(forecast, SUBJECT_PROCESS, 0);
}

struct forecast_space *forecast_find(struct forecast *forecast, enum subject subject, unsigned name)
{
    for (unsigned i = 0; i < FORECAST_SPACES; i++)
        if (subject && forecast->spaces[i].subject == subject && forecast->spaces[i].name == name)
            return &forecast->spaces[i];
    return subject == SUBJECT_TABLE ? add_space(forecast, subject, name) : NULL;
}

uint64_t forecast_resolve(const struct forecast *forecast, const struct forecast_space *space,
                          struct operand operand)
{
    const uint64_t anchors[ANCHOR_COUNT] = {
        [ANCHOR_TEXT] = space->text,
        [ANCHOR_DATA] = space->data,
        [ANCHOR_GUARD] = space->heap - 2 * FRAME_SIZE,
        [ANCHOR_STACK] = space->heap - FRAME_SIZE,
        [ANCHOR_HEAP] = space->heap,
        [ANCHOR_BRK] = space->end,
        [ANCHOR_TRAPFRAME] = forecast->profile->maxva - 2 * FRAME_SIZE,
        [ANCHOR_TRAMPOLINE] = forecast->profile->maxva - FRAME_SIZE,
        [ANCHOR_MAXVA] = forecast->profile->maxva,
    };
    return anchors[operand.anchor] + operand.offset;
}

uint64_t forecast_extent(const struct forecast *forecast, const struct forecast_space *space,
                         const struct step *step)
{
    enum operand_kind kind;
    for (unsigned i = 0; (kind = operation_operand(step->operation, i)); i++) {
        uint64_t value = forecast_resolve(forecast, space, step->operands[i]);
        if (kind == OPERAND_LENGTH || kind == OPERAND_COPY_LENGTH)
            return value;
        if (kind == OPERAND_PAGES)
            return value * FRAME_SIZE;
        if (kind == OPERAND_DELTA)
            return step->operands[i].anchor ? value - space->end : value;
        if (kind == OPERAND_ADDRESS && i == 1)
            return value - forecast_resolve(forecast, space, step->operands[0]);
    }
    return 0;
}

// Those that the step gives its pages.
static uint64_t permissions_of(const struct step *step)
{
    for (unsigned i = 0; operation_operand(step->operation, i); i++)
        if (operand_types[operation_operand(step->operation, i)].notation == NOTATION_LETTERS)
            return step->operands[i].offset;
    return operation_has(step->operation, TRAIT_GROWS) ? READ_WRITE : 0;
}

static uint64_t permissions_at(const struct forecast_space *space, uint64_t address)
{
    if (address >= frame_up(space->end))
        return 0;
    for (unsigned age = 1; age <= MINIMUM(space->range_count, FORECAST_RANGES); age++) {
        const struct forecast_range *range =
            &space->ranges[(space->range_count - age) % FORECAST_RANGES];
        if (address >= frame_down(range->start) && address < frame_up(range->end))
            return range->permissions;
    }
    return frame_down(address) == space->heap - 2 * FRAME_SIZE ? 0 : READ_WRITE;
}

bool forecast_is_fatal(const struct forecast *forecast, const struct forecast_space *space,
                       const struct step *step)
{
    uint64_t need = operation_table[step->operation].needs;
    return space->subject == SUBJECT_PROCESS && operation_has(step->operation, TRAIT_INSTRUCTION) &&
           !(permissions_at(space, forecast_resolve(forecast, space, step->operands[0])) & need);
}

// The break moves, and a later step should find the same place.
static void note_address(struct forecast *forecast, const struct forecast_space *space,
                         struct operand address)
{
    if (address.anchor == ANCHOR_BRK)
        address = (struct operand){ANCHOR_HEAP, space->end + address.offset - space->heap};
    forecast->hot[forecast->hot_count++ % FORECAST_HOT] = address;
}

static bool is_starved(const struct forecast *forecast, const struct step *step)
{
    return step->fail || forecast->pressure;
}

static void move_end(struct forecast *forecast, struct forecast_space *space, uint64_t from,
                     uint64_t to, bool eager, const struct step *step)
{
    if (to > forecast->profile->maxva)
        return;
    if (to > from && eager) {
        if (is_starved(forecast, step) || to - from > forecast->profile->options.ram)
            return;
        space->pages += (to - from) / FRAME_SIZE;
    }
    if (to < from)
        space->pages -= MINIMUM(space->pages, (from - to) / FRAME_SIZE);
    add_range(space, frame_up(from), to, permissions_of(step));
    space->end = to;
}

static void apply_delta(struct forecast *forecast, struct forecast_space *space,
                        const struct step *step)
{
    struct operand delta = step->operands[0];
    uint64_t end = delta.anchor ? forecast_resolve(forecast, space, delta)
                                : space->end + delta.offset * MAXIMUM(step->repeat, 1);
    if (end <= forecast->profile->break_limit)
        move_end(forecast, space, space->end, end,
                 !(step->operands[1].offset && forecast->grows_lazily), step);
}

static void apply_copy(struct forecast *forecast, const struct forecast_space *from,
                       const struct step *step)
{
    unsigned count = MINIMUM(MAXIMUM(step->repeat, 1), syntax_repeat_limit(step));
    unsigned last = step->other + count - 1;
    struct forecast_space original = *from;
    for (unsigned name = step->other; name <= last && !is_starved(forecast, step); name++) {
        if (step->subject == SUBJECT_PROCESS && forecast_name_used(forecast, step->subject, name))
            continue;
        mark_name(forecast, step->subject, name, true);
        if (name != step->other && name != last)
            continue;
        struct forecast_space *copy = forecast_find(forecast, step->subject, name);
        copy = copy ? copy : add_space(forecast, step->subject, name);
        *copy = original;
        copy->name = (uint16_t)name;
    }
}

static void apply_exec(struct forecast *forecast, struct forecast_space *space,
                       const struct trace *trace, const struct step *step)
{
    struct recipe recipe;
    recipe_read(trace_command(trace, step), &recipe);
    if (!is_starved(forecast, step) && recipe.base != BASE_MISSING && recipe.override_count == 0)
        load_image(space, &recipe);
}

static void apply_at_address(struct forecast *forecast, struct forecast_space *space,
                             const struct step *step)
{
    enum operation operation = step->operation;
    uint64_t start = forecast_resolve(forecast, space, step->operands[0]);
    uint64_t end = start + forecast_extent(forecast, space, step);
    if (operation_operand(operation, 1) == OPERAND_ADDRESS) {
        move_end(forecast, space, start, end, operation_has(operation, TRAIT_PER_PAGE), step);
        return;
    }
    if (operation_has(operation, TRAIT_GROWS | TRAIT_AT_PAGES) &&
        !operation_has(operation, TRAIT_RELEASES))
        add_range(space, start, end, permissions_of(step));
    if (!operation_has(operation, TRAIT_GROWS))
        note_address(forecast, space, step->operands[0]);
}

static void apply_to_space(struct forecast *forecast, struct forecast_space *space,
                           const struct trace *trace, const struct step *step)
{
    enum operation operation = step->operation;
    if (operation_has(operation, TRAIT_ENDS) || forecast_is_fatal(forecast, space, step))
        remove_space(forecast, space);
    else if (operation_has(operation, TRAIT_SPAWNS))
        apply_copy(forecast, space, step);
    else if (operation_has(operation, TRAIT_COMMAND))
        apply_exec(forecast, space, trace, step);
    else if (operation_operand(operation, 0) == OPERAND_DELTA)
        apply_delta(forecast, space, step);
    else if (operation_operand(operation, 0) == OPERAND_ADDRESS)
        apply_at_address(forecast, space, step);
}

void forecast_apply(struct forecast *forecast, const struct trace *trace, const struct step *step)
{
    struct forecast_space *space = forecast_find(forecast, step->subject, step->name);
    if (space) {
        space->hart = step->hart;
        apply_to_space(forecast, space, trace, step);
    } else if (step->operation == OP_PRESSURE) {
        forecast->pressure = step->operands[0].offset != PRESSURE_OFF;
    } else if (step->operation == OP_KALLOC) {
        mark_name(forecast, SUBJECT_BLOCK, step->name, true);
        forecast->orders[step->name] = (uint8_t)step->operands[0].offset;
    } else if (step->operation == OP_KFREE && forecast->orders[step->name] == 0) {
        mark_name(forecast, SUBJECT_BLOCK, step->name, false);
    }
}
