#include "trace/generate/builder.h"

#include <string.h>

enum {
    SHIFT_SPAN = 1 << 20 // more than loaders shift a program by
};

// harness/programs/ builds these.
static const char *const shipped[] = {"small-lld", "small-gnu", "wide-lld", "wide-gnu", "flat-lld"};

static struct word word_of(const char *string)
{
    return (struct word){string, strlen(string)};
}

static void add_header(struct recipe *recipe, struct recipe_header header)
{
    if (recipe->base != BASE_FILE && recipe->header_count < RECIPE_HEADER_LIMIT)
        recipe->headers[recipe->header_count++] = header;
}

static void add_override(struct recipe *recipe, enum field field, unsigned header, uint64_t value)
{
    if (recipe->override_count < RECIPE_OVERRIDE_LIMIT)
        recipe->overrides[recipe->override_count++] =
            (struct recipe_override){field, field >= FIRST_HEADER_FIELD ? header : 0, value};
}

static uint64_t choose_file_size(struct builder *builder)
{
    uint64_t any = between(builder, 1, 3 * FRAME_SIZE);
    return ONE_OF(builder, 0, 1, 16, FRAME_SIZE - 1, FRAME_SIZE, FRAME_SIZE, FRAME_SIZE + 1,
                  2 * FRAME_SIZE, any, any, any);
}

// A loader like xv6's gives frames to every page below a segment.
static uint64_t choose_base(struct builder *builder)
{
    bool far = builder->profile->has.sound_loader || builder->style.scale >= SCALE_TABLES;
    if (!far || !one_in(builder, 3))
        return ONE_OF(builder, 0, 0, 0, FRAME_SIZE, 16 * FRAME_SIZE);
    uint64_t edge =
        builder->profile->has.sound_loader ? choose_edge(builder) : choose_span(builder, 1);
    if (builder->profile->has.sound_loader && one_in(builder, 3)) // where it meets what lies on top
        edge = builder->profile->break_limit;
    return edge - FRAME_SIZE * below(builder, 12);
}

// It must be ignored, so it may lie anywhere: on top of the segments, or nowhere possible.
static void add_bystander(struct builder *builder, struct recipe *recipe, uint64_t near)
{
    struct recipe_header header = {.type = between(builder, HEADER_NULL, HEADER_ATTRIBUTES)};
    header.address = one_in(builder, 3) ? choose_extreme(builder) : ONE_OF(builder, 0, near);
    header.file_size = ONE_OF(builder, 0, 16);
    header.memory_size = ONE_OF(builder, 0, 16, FRAME_SIZE, 8 * FRAME_SIZE);
    header.permissions = choose_permissions(builder);
    add_header(recipe, header);
}

// Returns where the segment ends.
static uint64_t add_segment(struct builder *builder, struct recipe *recipe, uint64_t address,
                            uint64_t permissions)
{
    uint64_t file_size = choose_file_size(builder);
    if (file_size == 0 && (permissions & ENTRY_X))
        file_size = 16;
    uint64_t end = address + file_size;
    if (file_size == 0 ? !one_in(builder, 8) : one_in(builder, 2))
        end = one_in(builder, 4) ? frame_up(end) : choose_growth(builder, end, false);
    add_header(recipe,
               (struct recipe_header){HEADER_LOAD, address, file_size, end - address, permissions});
    return end;
}

static void invent_segments(struct builder *builder, struct recipe *recipe)
{
    bool aligned = !one_in(builder, builder->profile->has.sound_loader ? 2 : 8);
    unsigned count = one_in(builder, 16) ? between(builder, 5, 20) : ONE_OF(builder, 1, 2, 2, 3, 4);
    unsigned code = one_in(builder, 2) ? 0 : below(builder, count);
    uint64_t next = choose_base(builder);
    for (unsigned i = 0; i < count; i++) {
        if (one_in(builder, 6))
            add_bystander(builder, recipe, next);
        uint64_t gap = below(builder, FRAME_SIZE);
        next = aligned ? frame_up(next) : next + ONE_OF(builder, 0, gap, gap, FRAME_SIZE);
        if (i > 0 && one_in(builder, 6))
            next = frame_up(choose_growth(builder, next, builder->profile->has.sound_loader));
        uint64_t permissions = choose_permissions(builder);
        if (i == code)
            permissions = ONE_OF(builder, ENTRY_R | ENTRY_X, permissions | ENTRY_X);
        next = add_segment(builder, recipe, next, permissions);
    }
    if (one_in(builder, 8))
        add_override(recipe, FIELD_TRIM, 0, 0);
}

static unsigned choose_header(struct builder *builder, const struct recipe *recipe)
{
    unsigned own = recipe->base == BASE_FILE ? 5 : recipe->base == BASE_DEFAULT ? 2 : 0;
    return below(builder, own + recipe->header_count);
}

// Sizes and places that are wrong in relation to each other.
static void spoil_segment(struct builder *builder, struct recipe *recipe)
{
    struct recipe_header *header = &recipe->headers[below(builder, recipe->header_count)];
    const struct recipe_header *other = &recipe->headers[below(builder, recipe->header_count)];
    uint64_t slack = ONE_OF(builder, 0, 1, -1, FRAME_SIZE, -FRAME_SIZE);
    switch (below(builder, 6)) {
    case 0:
        header->memory_size = header->file_size - ONE_OF(builder, 1, FRAME_SIZE, header->file_size);
        break;
    case 1: // the end wraps in either class
        header->memory_size = -header->address + ONE_OF(builder, slack, header->file_size);
        break;
    case 2: // a loader that shifts it may take its end past 2^64, and not its start
        if (one_in(builder, 2))
            header->memory_size += SHIFT_SPAN;
        header->address = -frame_up(header->memory_size) + (slack & -FRAME_SIZE);
        break;
    case 3: // no room above it for the stack, or none for itself
        if (one_in(builder, 3))
            header->file_size = header->memory_size = 0;
        header->address = frame_down(builder->profile->break_limit - header->memory_size);
        header->address += FRAME_SIZE * between(builder, 0, 6) - 3 * FRAME_SIZE;
        break;
    case 4:
        header->address = other->address + ONE_OF(builder, 0, slack, other->memory_size - 1);
        break;
    default:
        header->type = below(builder, HEADER_TYPE_COUNT);
    }
}

static void spoil_field(struct builder *builder, struct recipe *recipe)
{
    enum field size = between(builder, FIELD_PH_OFFSET, FIELD_PH_MEMSZ);
    enum field place =
        ONE_OF(builder, FIELD_ENTRY, FIELD_PHOFF, FIELD_PHNUM, FIELD_CUT, FIELD_TRIM);
    enum field any = below(builder, FIELD_COUNT);
    enum field field = ONE_OF(builder, size, place, any);
    uint64_t small = choose_magnitude(builder, 4 * FRAME_SIZE);
    uint64_t value = one_in(builder, 2) ? choose_extreme(builder)
                                        : ONE_OF(builder, 0, 1, 2, 3, small, small, -small);
    if (field == FIELD_CUT || field == FIELD_TRIM)
        value = ONE_OF(builder, small, small % 256, small % 4);
    if (field == FIELD_ENTRY && recipe->header_count && one_in(builder, 2)) {
        const struct recipe_header *header = &recipe->headers[below(builder, recipe->header_count)];
        value =
            header->address + ONE_OF(builder, -1, 1, header->memory_size - 1, header->memory_size);
    }
    add_override(recipe, field, choose_header(builder, recipe), value);
}

// A loader like xv6's tries to honour a huge size or address, and uses up RAM before it fails.
static void bound_cost(struct builder *builder, struct recipe *recipe)
{
    if (builder->style.scale >= SCALE_TABLES || builder->profile->has.sound_loader)
        return;
    const uint64_t far = choose_span(builder, 1);
    for (unsigned i = 0; i < recipe->header_count; i++) {
        struct recipe_header *header = &recipe->headers[i];
        uint64_t end = header->address + header->memory_size;
        bool may_wrap = builder->profile->varies_layout && -end < SHIFT_SPAN;
        if (header->type == HEADER_LOAD && end > far && !may_wrap)
            header->type = HEADER_NOTE;
    }
    for (unsigned i = 0; i < recipe->override_count; i++) {
        struct recipe_override *override = &recipe->overrides[i];
        if (override->field == FIELD_PH_VADDR || override->field == FIELD_PH_MEMSZ)
            override->value %= 16 * FRAME_SIZE;
    }
}

static void spoil_image(struct builder *builder, struct recipe *recipe)
{
    if (recipe->header_count && one_in(builder, 2))
        spoil_segment(builder, recipe);
    else
        spoil_field(builder, recipe);
    bound_cost(builder, recipe);
}

static void invent_image(struct builder *builder, struct recipe *recipe)
{
    const struct mutator *mutator = builder->mutator;
    recipe->header_count = recipe->override_count = 0;
    recipe->base = BASE_DEFAULT;
    // Writing a new program to a disk takes as long as some dozens of other steps.
    if (!chance(builder, builder->style.inventing) ||
        (builder->profile->keeps_files && !one_in(builder, 4)))
        return;
    recipe->base = ONE_OF(builder, BASE_ELF, BASE_ELF, BASE_ELF, BASE_ELF, BASE_ELF, BASE_FILE,
                          mutator->image_count ? BASE_FILE : BASE_ELF, BASE_DEFAULT);
    if (recipe->base == BASE_ELF)
        invent_segments(builder, recipe);
    else if (recipe->base == BASE_FILE && mutator->image_count && !one_in(builder, 4))
        recipe->file = word_of(mutator->images[below(builder, mutator->image_count)]);
    else if (recipe->base == BASE_FILE)
        recipe->file = word_of(shipped[below(builder, COUNT_OF(shipped))]);

    if (recipe->base == BASE_DEFAULT && one_in(builder, 3))
        recipe->base = BASE_MISSING;
    else if (recipe->base == BASE_DEFAULT || chance(builder, 32 + 2 * builder->style.hostile))
        spoil_image(builder, recipe);
}

static void add_argument(struct recipe *recipe, uint64_t length)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyz";
    const char *letter = &letters[recipe->argument_count % (sizeof letters - 1)];
    recipe->arguments[recipe->argument_count++] = (struct recipe_argument){
        {letter, length > 0}, (unsigned)MINIMUM(MAXIMUM(length, 1), ARGUMENT_LENGTH_LIMIT)};
}

// Strings that about fill some pages. Alignment and the vector take up to 32 bytes for each.
static void add_long_arguments(struct builder *builder, struct recipe *recipe, unsigned count)
{
    uint64_t total = FRAME_SIZE * ONE_OF(builder, 1, 1, 1, 1, 2, 4);
    uint64_t pointer = builder->profile->options.mode == MODE_SV32 ? 4 : 8;
    uint64_t packed = count + (count + 1) * pointer; // the NULs and the vector
    uint64_t padded = below(builder, 32 * (count + 1)), over = below(builder, FRAME_SIZE);
    total += ONE_OF(builder, -packed, 1 - packed, 8 - padded, 8 - padded, 8 - padded, over);
    for (; count > 0; count--) {
        uint64_t length = count == 1 || one_in(builder, 2) ? total / count : below(builder, total);
        add_argument(recipe, length);
        total -= length;
    }
}

static void invent_arguments(struct builder *builder, struct recipe *recipe)
{
    unsigned limit = MINIMUM(MAXIMUM(builder->profile->argument_limit, 2), ARGUMENT_LIMIT - 2);
    unsigned count = one_in(builder, 8) ? between(builder, limit - 1, limit + 2)
                                        : ONE_OF(builder, 0, 0, 1, 1, 2, 3, 5);
    recipe->argument_count = 0;
    if (one_in(builder, 4))
        add_long_arguments(builder, recipe, count);
    else
        while (count-- > 0)
            add_argument(recipe, ONE_OF(builder, 0, 1, 1, 2, 7, 8, 15, 16, 17));
}

void invent_command(struct builder *builder, struct recipe *recipe)
{
    recipe_start(recipe, BASE_DEFAULT);
    invent_image(builder, recipe);
    invent_arguments(builder, recipe);
}

static void nudge_part(struct builder *builder, struct recipe *recipe)
{
    uint64_t change = ONE_OF(builder, 1, -1, 8, -8, FRAME_SIZE, -FRAME_SIZE);
    if (recipe->override_count && one_in(builder, 2)) {
        recipe->overrides[below(builder, recipe->override_count)].value += change;
    } else if (recipe->header_count) {
        struct recipe_header *header = &recipe->headers[below(builder, recipe->header_count)];
        if (one_in(builder, 4))
            header->permissions = choose_permissions(builder);
        else
            *(one_in(builder, 2) ? &header->address : &header->memory_size) += change;
    } else if (recipe->argument_count) {
        struct recipe_argument *argument =
            &recipe->arguments[below(builder, recipe->argument_count)];
        uint64_t copies = argument->copies + change;
        if (copies - 1 < ARGUMENT_LENGTH_LIMIT / MAXIMUM(argument->text.length, 1))
            argument->copies = (unsigned)copies;
    }
    bound_cost(builder, recipe);
}

void invent_change(struct builder *builder, struct recipe *recipe)
{
    uint64_t kind = below(builder, 6);
    if (kind == 0 || recipe->base == BASE_MISSING)
        invent_image(builder, recipe);
    else if (kind == 1)
        invent_arguments(builder, recipe);
    else if (kind == 2)
        spoil_image(builder, recipe);
    else if (kind == 3 && recipe->override_count)
        recipe->override_count--;
    else
        nudge_part(builder, recipe);
}
