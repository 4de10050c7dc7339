#include "trace/mutate/sketch.h"

#include "trace/image.h"

#include <string.h>

enum {
    READ_WRITE = ENTRY_R | ENTRY_W,
};

// Stands for any file: what a linker makes of a small program.
static const struct recipe_header typical_file[] = {
    {HEADER_LOAD, 0x10000, PAGE_BYTES, PAGE_BYTES, ENTRY_R | ENTRY_X},
    {HEADER_LOAD, 0x11000, PAGE_BYTES, 2 * PAGE_BYTES, READ_WRITE},
};

bool sketch_name_used(const struct sketch *sketch, enum subject subject, unsigned name)
{
    return sketch->names[subject][name / 64] >> name % 64 & 1;
}

static void mark_name(struct sketch *sketch, enum subject subject, unsigned name, bool used)
{
    uint64_t *word = &sketch->names[subject][name / 64];
    *word = (*word & ~(UINT64_C(1) << name % 64)) | (uint64_t)used << name % 64;
}

uint16_t sketch_free_name(const struct sketch *sketch, enum subject subject, unsigned count)
{
    unsigned first = 0, last = syntax_subjects[subject].limit - count;
    for (unsigned name = 0; name < first + count && first < last; name++)
        if (sketch_name_used(sketch, subject, name))
            first = name + 1;
    return (uint16_t)MINIMUM(first, last);
}

unsigned sketch_count(const struct sketch *sketch, enum subject subject)
{
    unsigned count = 0;
    for (unsigned i = 0; i < SKETCH_SPACES; i++)
        count += sketch->spaces[i].subject == subject;
    return count;
}

static void add_range(struct sketch_space *space, uint64_t start, uint64_t end,
                      uint64_t permissions)
{
    if (start < end)
        space->ranges[space->range_count++ % SKETCH_RANGES] =
            (struct sketch_range){start, end, permissions};
}

static void load_segments(struct sketch_space *space, const struct recipe_header *headers,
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
        space->pages += header->memory_size / PAGE_BYTES + 1;
    }
}

static void load_image(struct sketch_space *space, const struct recipe *recipe)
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
    space->heap = space->end = page_ceiling(space->end) + 2 * PAGE_BYTES; // a guard and a stack
}

// The last slot is reused when all are taken.
static struct sketch_space *add_space(struct sketch *sketch, enum subject subject, unsigned name)
{
    struct sketch_space *space = sketch->spaces;
    while (space->subject && space < sketch->spaces + SKETCH_SPACES - 1)
        space++;
    struct recipe recipe;
    recipe_start(&recipe, BASE_DEFAULT);
    load_image(space, &recipe);
    space->subject = subject;
    space->name = (uint16_t)name;
    space->hart = 0;
    if (subject == SUBJECT_TABLE)
        space->end = space->pages = space->range_count = 0;
    mark_name(sketch, subject, name, true);
    return space;
}

static void remove_space(struct sketch *sketch, struct sketch_space *space)
{
    mark_name(sketch, space->subject, space->name, false);
    space->subject = SUBJECT_NONE;
}

void sketch_start(struct sketch *sketch, const struct kernel_profile *profile, bool grows_lazily)
{
    sketch->profile = profile;
    sketch->grows_lazily = grows_lazily;
    for (unsigned i = 0; i < SKETCH_SPACES; i++)
        sketch->spaces[i].subject = SUBJECT_NONE;
    memset(sketch->names, 0, sizeof sketch->names);
    memset(sketch->orders, 0, sizeof sketch->orders);
    sketch->pressure = false;
    sketch->hot_count = 0;
    if (profile->process_operations)
        add_space(sketch, SUBJECT_PROCESS, 0);
}

struct sketch_space *sketch_find(struct sketch *sketch, enum subject subject, unsigned name)
{
    for (unsigned i = 0; i < SKETCH_SPACES; i++)
        if (subject && sketch->spaces[i].subject == subject && sketch->spaces[i].name == name)
            return &sketch->spaces[i];
    return subject == SUBJECT_TABLE ? add_space(sketch, subject, name) : NULL;
}

uint64_t sketch_resolve(const struct sketch *sketch, const struct sketch_space *space,
                        struct operand operand)
{
    const uint64_t anchors[ANCHOR_COUNT] = {
        [ANCHOR_TEXT] = space->text,
        [ANCHOR_DATA] = space->data,
        [ANCHOR_GUARD] = space->heap - 2 * PAGE_BYTES,
        [ANCHOR_STACK] = space->heap - PAGE_BYTES,
        [ANCHOR_HEAP] = space->heap,
        [ANCHOR_BRK] = space->end,
        [ANCHOR_TRAPFRAME] = sketch->profile->maxva - 2 * PAGE_BYTES,
        [ANCHOR_TRAMPOLINE] = sketch->profile->maxva - PAGE_BYTES,
        [ANCHOR_MAXVA] = sketch->profile->maxva,
    };
    return anchors[operand.anchor] + operand.offset;
}

static uint64_t permissions_at(const struct sketch_space *space, uint64_t address)
{
    if (address >= page_ceiling(space->end))
        return 0;
    for (unsigned age = 1; age <= MINIMUM(space->range_count, SKETCH_RANGES); age++) {
        const struct sketch_range *range =
            &space->ranges[(space->range_count - age) % SKETCH_RANGES];
        if (address >= page_floor(range->start) && address < page_ceiling(range->end))
            return range->permissions;
    }
    return page_floor(address) == space->heap - 2 * PAGE_BYTES ? 0 : READ_WRITE;
}

bool sketch_is_fatal(const struct sketch *sketch, const struct sketch_space *space,
                     const struct step *step)
{
    static const uint64_t needs[OPERATION_COUNT] = {
        [OP_LOAD] = ENTRY_R, [OP_STORE] = ENTRY_W, [OP_FETCH] = ENTRY_X};
    uint64_t need = needs[step->operation];
    return space->subject == SUBJECT_PROCESS && need &&
           !(permissions_at(space, sketch_resolve(sketch, space, step->operands[0])) & need);
}

// The break moves, and a later step should find the same place.
static void note_address(struct sketch *sketch, const struct sketch_space *space,
                         struct operand address)
{
    if (address.anchor == ANCHOR_BRK)
        address = (struct operand){ANCHOR_HEAP, space->end + address.offset - space->heap};
    sketch->hot[sketch->hot_count++ % SKETCH_HOT] = address;
}

static bool is_starved(const struct sketch *sketch, const struct step *step)
{
    return step->fail || sketch->pressure;
}

static void move_end(struct sketch *sketch, struct sketch_space *space, uint64_t from, uint64_t to,
                     bool eager, const struct step *step)
{
    if (to > sketch->profile->maxva)
        return;
    if (to > from && eager) {
        if (is_starved(sketch, step) || to - from > sketch->profile->options.ram)
            return;
        space->pages += (to - from) / PAGE_BYTES;
    }
    if (to < from)
        space->pages -= MINIMUM(space->pages, (from - to) / PAGE_BYTES);
    add_range(space, page_ceiling(from), to,
              step->operation == OP_SBRK ? READ_WRITE : step->operands[2].offset);
    space->end = to;
}

static void apply_sbrk(struct sketch *sketch, struct sketch_space *space, const struct step *step)
{
    struct operand delta = step->operands[0];
    uint64_t end = delta.anchor ? sketch_resolve(sketch, space, delta)
                                : space->end + delta.offset * MAXIMUM(step->repeat, 1);
    if (end <= sketch->profile->break_limit)
        move_end(sketch, space, space->end, end,
                 !(step->operands[1].offset && sketch->grows_lazily), step);
}

static void apply_copy(struct sketch *sketch, const struct sketch_space *from,
                       const struct step *step)
{
    unsigned count = MINIMUM(MAXIMUM(step->repeat, 1), syntax_repeat_limit(step));
    unsigned last = step->other + count - 1;
    struct sketch_space original = *from;
    for (unsigned name = step->other; name <= last && !is_starved(sketch, step); name++) {
        if (step->subject == SUBJECT_PROCESS && sketch_name_used(sketch, step->subject, name))
            continue;
        mark_name(sketch, step->subject, name, true);
        if (name != step->other && name != last)
            continue;
        struct sketch_space *copy = sketch_find(sketch, step->subject, name);
        copy = copy ? copy : add_space(sketch, step->subject, name);
        *copy = original;
        copy->name = (uint16_t)name;
    }
}

static void apply_exec(struct sketch *sketch, struct sketch_space *space, const struct trace *trace,
                       const struct step *step)
{
    struct recipe recipe;
    recipe_read(trace_command(trace, step), &recipe);
    if (!is_starved(sketch, step) && recipe.base != BASE_MISSING && recipe.override_count == 0)
        load_image(space, &recipe);
}

static void apply_to_space(struct sketch *sketch, struct sketch_space *space,
                           const struct trace *trace, const struct step *step)
{
    uint64_t first = sketch_resolve(sketch, space, step->operands[0]);
    uint64_t second = sketch_resolve(sketch, space, step->operands[1]);
    switch (step->operation) {
    case OP_SBRK:
        apply_sbrk(sketch, space, step);
        break;
    case OP_UVMALLOC:
    case OP_UVMRESERVE:
    case OP_UVMDEALLOC:
        move_end(sketch, space, first, second, step->operation == OP_UVMALLOC, step);
        break;
    case OP_FORK:
    case OP_UVMCOPY:
        apply_copy(sketch, space, step);
        break;
    case OP_EXEC:
        apply_exec(sketch, space, trace, step);
        break;
    case OP_EXIT:
    case OP_UVMFREE:
        remove_space(sketch, space);
        break;
    case OP_PROTECT:
        add_range(space, first, first + second, step->operands[2].offset);
        note_address(sketch, space, step->operands[0]);
        break;
    case OP_MAPPAGES:
        add_range(space, first, first + second, step->operands[3].offset);
        break;
    default:
        if (sketch_is_fatal(sketch, space, step))
            remove_space(sketch, space);
        else if (syntax_operations[step->operation].operands[0] == OPERAND_ADDRESS)
            note_address(sketch, space, step->operands[0]);
    }
}

void sketch_apply(struct sketch *sketch, const struct trace *trace, const struct step *step)
{
    struct sketch_space *space = sketch_find(sketch, step->subject, step->name);
    if (space) {
        space->hart = step->hart;
        apply_to_space(sketch, space, trace, step);
    } else if (step->operation == OP_PRESSURE) {
        sketch->pressure = step->operands[0].offset != PRESSURE_OFF;
    } else if (step->operation == OP_KALLOC) {
        mark_name(sketch, SUBJECT_BLOCK, step->name, true);
        sketch->orders[step->name] = (uint8_t)step->operands[0].offset;
    } else if (step->operation == OP_KFREE && sketch->orders[step->name] == 0) {
        mark_name(sketch, SUBJECT_BLOCK, step->name, false);
    }
}
