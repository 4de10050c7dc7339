#include "trace/generate/forecast.h"

#include "trace/image.h"

#include <string.h>

enum {
    READ_WRITE = ENTRY_R | ENTRY_W,
    MAPPING_PLACE = 16 << 20, // a mapping starts in the middle of its place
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
    if (space->named_mappings)
        memset(space->mappings, 0, sizeof space->mappings);
    space->range_count = space->named_mappings = space->threads = 0;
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
    space->named_mappings = UINT8_MAX; // so that they are cleared
    space->open_files = space->segments = 0;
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
    forecast->hot_count = forecast->threaded_spaces = 0;
    memset(forecast->segment_sizes, 0, sizeof forecast->segment_sizes);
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

static uint64_t mapping_start(const struct forecast *forecast, unsigned name)
{
    return forecast->profile->maxva / 8 * 5 + (uint64_t)name * MAPPING_PLACE + MAPPING_PLACE / 2;
}

unsigned forecast_mapping_near(const struct forecast *forecast, const struct forecast_space *space,
                               uint64_t address)
{
    uint64_t name = (address + MAPPING_PLACE / 2 - mapping_start(forecast, 0)) / MAPPING_PLACE;
    return name < MAPPING_NAMES && space->named_mappings >> name & 1 ? name : MAPPING_NAMES;
}

uint64_t forecast_resolve(const struct forecast *forecast, const struct forecast_space *space,
                          struct operand operand)
{
    if (operand.anchor >= ANCHOR_MAP)
        return mapping_start(forecast, operand.anchor - ANCHOR_MAP) + operand.offset;
    const uint64_t anchors[ANCHOR_MAP] = {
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

static uint64_t permissions_at(const struct forecast *forecast, const struct forecast_space *space,
                               uint64_t address)
{
    unsigned name = forecast_mapping_near(forecast, space, address);
    if (name < MAPPING_NAMES) {
        const struct forecast_mapping *mapping = &space->mappings[name];
        return address >= mapping->start && address < frame_up(mapping->end) ? mapping->permissions
                                                                             : 0;
    }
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
           !(permissions_at(forecast, space, forecast_resolve(forecast, space, step->operands[0])) &
             need);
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

static void apply_copy(struct forecast *forecast, struct forecast_space *from,
                       const struct step *step)
{
    unsigned count = MINIMUM(MAXIMUM(step->repeat, 1), syntax_repeat_limit(step));
    unsigned last = step->other + count - 1;
    if (operation_has(step->operation, TRAIT_JOINS) && !from->threads)
        from->threads = ++forecast->threaded_spaces;
    struct forecast_space original = *from;
    original.threads = operation_has(step->operation, TRAIT_JOINS) ? from->threads : 0;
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
    if (!is_starved(forecast, step) && !step->bad_pointer && recipe.base != BASE_MISSING &&
        recipe.override_count == 0)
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

static void apply_placing(struct forecast *forecast, struct forecast_space *space,
                          const struct step *step)
{
    enum operation operation = step->operation;
    unsigned name = step->operands[operation_find_operand(operation, OPERAND_MAPPING)].offset;
    uint64_t size = operation == OP_SHMAT ? forecast->segment_sizes[step->operands[1].offset]
                                          : step->operands[1].offset;
    uint64_t permissions = operation == OP_MMAP ? step->operands[2].offset
                           : operation == OP_SHMAT && step->operands[2].offset ? ENTRY_R
                                                                               : READ_WRITE;
    if (operation_has(operation, TRAIT_MEETS))
        space = forecast_find(forecast, step->subject, step->other);
    if (!space)
        return;
    uint64_t start = mapping_start(forecast, name);
    space->named_mappings |= 1U << name;
    space->mappings[name] =
        (struct forecast_mapping){start, start + MINIMUM(size, MAPPING_PLACE / 2), permissions};
}

// A hole in the middle goes unnoticed.
static void apply_in_mapping(struct forecast *forecast, struct forecast_space *space,
                             const struct step *step)
{
    uint64_t from = forecast_resolve(forecast, space, step->operands[0]);
    uint64_t to =
        step->operation == OP_SHMDT ? UINT64_MAX : from + forecast_extent(forecast, space, step);
    struct forecast_mapping *mapping = &space->mappings[step->operands[0].anchor - ANCHOR_MAP];
    if (!operation_has(step->operation, TRAIT_RELEASES))
        mapping->permissions = permissions_of(step);
    else if (from <= mapping->start)
        mapping->start = MINIMUM(MAXIMUM(mapping->start, to), mapping->end);
    else if (to >= mapping->end)
        mapping->end = MINIMUM(mapping->end, from);
}

static void apply_handle(struct forecast *forecast, struct forecast_space *space,
                         const struct step *step)
{
    unsigned name = step->operands[0].offset;
    uint8_t *handles = operation_operand(step->operation, 0) == OPERAND_FILE ? &space->open_files
                                                                             : &space->segments;
    bool is_new = step->operation == OP_OPEN || step->operation == OP_SHMGET;
    *handles = (*handles & ~(1U << name)) | is_new << name;
    if (step->operation == OP_SHMRM ||
        (step->operation == OP_SHMGET && !forecast->segment_sizes[name]))
        forecast->segment_sizes[name] = step->operands[1].offset;
}

static void follow_thread(struct forecast *forecast, const struct forecast_space *changed)
{
    for (struct forecast_space *space = forecast->spaces;
         space < forecast->spaces + FORECAST_SPACES; space++) {
        if (space == changed || !space->subject || space->threads != changed->threads)
            continue;
        struct forecast_space own = *space;
        *space = *changed;
        space->name = own.name;
        space->hart = own.hart;
    }
}

static void apply_to_space(struct forecast *forecast, struct forecast_space *space,
                           const struct trace *trace, const struct step *step)
{
    enum operation operation = step->operation;
    if (operation_has(operation, TRAIT_ENDS) || forecast_is_fatal(forecast, space, step))
        remove_space(forecast, space);
    else if (operation_starts_other(operation))
        apply_copy(forecast, space, step);
    else if (operation_has(operation, TRAIT_PLACES))
        apply_placing(forecast, space, step);
    else if (operation_has(operation, TRAIT_AT_PAGES) && step->operands[0].anchor >= ANCHOR_MAP)
        apply_in_mapping(forecast, space, step);
    else if (operation_operand(operation, 0) == OPERAND_FILE ||
             operation_operand(operation, 0) == OPERAND_SEGMENT)
        apply_handle(forecast, space, step);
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
        if (space->subject && space->threads)
            follow_thread(forecast, space);
    } else if (step->operation == OP_PRESSURE) {
        forecast->pressure = step->operands[0].offset != PRESSURE_OFF;
    } else if (step->operation == OP_KALLOC) {
        mark_name(forecast, SUBJECT_BLOCK, step->name, true);
        forecast->orders[step->name] = (uint8_t)step->operands[0].offset;
    } else if (step->operation == OP_KFREE && forecast->orders[step->name] == 0) {
        mark_name(forecast, SUBJECT_BLOCK, step->name, false);
    }
}
