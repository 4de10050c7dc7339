// Operands and situations for mappings, segments, threads and swapping.
#include "trace/generate/focus.h"

static bool has(const struct builder *builder, enum operation operation)
{
    return builder->profile->process_operations & OPERATION_BIT(operation);
}

static bool is_posix(const struct builder *builder)
{
    return builder->profile->options.posix || builder->profile->has.coherent_files;
}

// A request outside the assignment ends the judging of its trace, so those must be few.
static bool is_daring(struct builder *builder)
{
    return chance(builder, builder->style.hostile / (is_posix(builder) ? 1 : 3));
}

// Steps of one case should mostly meet in one file or segment.
static uint64_t choose_name(struct builder *builder)
{
    return one_in(builder, 4) ? below(builder, FILE_NAMES) : builder->style.file;
}

const struct forecast_mapping *sharing_choose_mapping(struct builder *builder,
                                                      const struct forecast_space *space)
{
    const struct forecast_mapping *chosen = NULL;
    for (unsigned name = 0, seen = 0; name < MAPPING_NAMES && space->named_mappings >> name; name++)
        if (space->mappings[name].start < space->mappings[name].end && one_in(builder, ++seen))
            chosen = &space->mappings[name];
    return chosen;
}

static uint64_t choose_mapping_name(struct builder *builder, const struct forecast_space *space)
{
    unsigned name = one_in(builder, 4);
    while (name < MAPPING_NAMES - 1 && space->mappings[name].start < space->mappings[name].end)
        name++;
    return name;
}

static uint64_t choose_size(struct builder *builder)
{
    uint64_t size = FRAME_SIZE * ONE_OF(builder, 1, 1, 2, 2, 3, 3, 4),
             part = below(builder, FRAME_SIZE);
    if (is_daring(builder))
        return one_in(builder, 2) ? 0 : choose_extreme(builder);
    if (builder->style.scale > SCALE_PAGES && one_in(builder, 3))
        return frame_up(choose_growth(builder, 0, builder->profile->has.skips_holes));
    if (one_in(builder, 16)) // it needs tables of its own, and holds a whole superpage
        return choose_span(builder, 1) * ONE_OF(builder, 1, 2) + size;
    return one_in(builder, 6) ? size - ONE_OF(builder, 1, FRAME_SIZE / 2, part) : size;
}

void sharing_refine_file_step(struct builder *builder, const struct forecast_space *space,
                              struct step *step)
{
    (void)space;
    uint64_t *values[] = {&step->operands[1].offset, &step->operands[2].offset};
    uint64_t file = step->operands[0].offset = choose_name(builder), size = file_first_size(file);
    uint64_t any = below(builder, size);
    if (step->operation == OP_OPEN)
        *values[0] = is_daring(builder)   ? OPEN_WRITING
                     : one_in(builder, 3) ? OPEN_READING
                                          : OPEN_BOTH;
    if (step->operation != OP_WRITE)
        return;
    *values[0] = ONE_OF(builder, 0, any, any, frame_down(any), size, size - 1);
    *values[1] = ONE_OF(builder, 1, 64, 200, 200, FRAME_SIZE);
    step->operands[3].offset = between(builder, 1, UINT8_MAX);
}

void sharing_refine_mmap(struct builder *builder, const struct forecast_space *space,
                         struct step *step)
{
    unsigned kinds = builder->profile->sharing.mapping_kinds, both = ENTRY_R | ENTRY_W;
    bool of_file = !one_in(builder, 3), is_shared = one_in(builder, 2);
    for (unsigned tries = 0; tries < 3 && !(kinds & MAPPING_KIND(of_file, is_shared)); tries++)
        *(tries % 2 ? &is_shared : &of_file) ^= true;
    uint64_t source = of_file ? choose_name(builder) : SOURCE_ZEROES, offset = 0;
    if (of_file && (is_posix(builder) ? one_in(builder, 3) : is_daring(builder)))
        offset = FRAME_SIZE * ONE_OF(builder, 1, 1, 2, 3);
    if (is_daring(builder) && one_in(builder, 2))
        *(one_in(builder, 2) ? &offset : &source) =
            SOURCE_CONSOLE + below(builder, SOURCE_COUNT - SOURCE_CONSOLE);
    else if (is_daring(builder) && one_in(builder, 4))
        offset = frame_down(choose_extreme(builder));
    uint64_t name = choose_mapping_name(builder, space), size = choose_size(builder);
    uint64_t permissions = one_in(builder, is_posix(builder) ? 4 : 12)
                               ? choose_permissions(builder)
                               : ONE_OF(builder, both, both, both, ENTRY_R);
    const uint64_t values[OPERAND_LIMIT] = {name, size, permissions, is_shared, source, offset};
    for (unsigned i = 0; i < OPERAND_LIMIT; i++)
        step->operands[i].offset = values[i];
}

void sharing_refine_unmap(struct builder *builder, const struct forecast_space *space,
                          struct step *step)
{
    const struct forecast_mapping *mapping = sharing_choose_mapping(builder, space);
    if (!mapping || is_daring(builder)) {
        operands_choose(builder, space, step);
        if (!mapping && !is_posix(builder) &&
            !is_daring(builder)) // it is skipped, unless there is one
            step->operands[0] = (struct operand){ANCHOR_MAP + MAPPING_NAMES - 1, 0};
        return;
    }
    uint64_t start = mapping->start, end = mapping->end;
    uint64_t inner = start + frame_down(below(builder, end - start));
    unsigned part = step->operation == OP_SHMDT ? 0 : below(builder, is_posix(builder) ? 5 : 4);
    start = part >= 3 ? inner : start;
    end = part == 2 || part == 4 ? MINIMUM(end, inner + FRAME_SIZE) : end;
    step->operands[0] = choose_anchor(builder, space, start);
    step->operands[1].offset = step->operation == OP_SHMDT ? 0 : end - start;
}

void sharing_refine_segment_step(struct builder *builder, const struct forecast_space *space,
                                 struct step *step)
{
    bool attaches = step->operation == OP_SHMAT;
    step->operands[attaches].offset = choose_name(builder);
    if (attaches) {
        step->operands[0].offset = choose_mapping_name(builder, space);
        step->operands[2].offset =
            builder->profile->sharing.attaches_read_only && one_in(builder, 4);
    } else if (step->operation == OP_SHMGET) {
        step->operands[1].offset = one_in(builder, 3) ? FRAME_SIZE : choose_size(builder);
    }
}

void sharing_refine_lend(struct builder *builder, const struct forecast_space *space,
                         struct step *step)
{
    const struct forecast_space *borrower = space;
    for (unsigned tries = 0; tries < 4 && borrower == space; tries++)
        borrower = compose_space(builder, SUBJECT_PROCESS) ?: space;
    operands_choose(builder, space, step);
    step->other = borrower->name;
    step->operands[2].offset = choose_mapping_name(builder, borrower);
    if (is_daring(builder))
        return;
    uint64_t pages = space->end > space->heap ? (space->end - space->heap) / FRAME_SIZE : 0;
    uint64_t first = below(builder, MINIMUM(pages, 4));
    step->operands[0] = pages ? (struct operand){ANCHOR_HEAP, first * FRAME_SIZE}
                              : (struct operand){ANCHOR_DATA, 0};
    step->operands[1].offset =
        FRAME_SIZE * (pages ? between(builder, 1, MINIMUM(pages - first, 3)) : 1);
}

void sharing_add_needed(struct builder *builder, const struct step *step)
{
    const struct forecast_space *space =
        forecast_find(&builder->forecast, step->subject, step->name);
    bool attaches = step->operation == OP_SHMAT;
    enum operation opening = attaches ? OP_SHMGET : OP_OPEN;
    uint64_t name = step->operands[step->operation == OP_MMAP ? 4 : attaches].offset;
    if (!space || step->concurrent || name >= FILE_NAMES || !has(builder, opening) ||
        (attaches ? space->segments : space->open_files) >> name & 1 ||
        chance(builder, builder->style.hostile / 2))
        return;
    struct step needed = compose_step(builder, space, opening);
    needed.operands[0].offset = name;
    compose_add(builder, &needed);
}

// A few accesses that a mapping allows, most of them.
static void add_visits(struct builder *builder, struct focus *focus, unsigned name, unsigned most)
{
    const struct mutate_groups *groups = builder->groups;
    for (uint64_t turns = between(builder, 0, most); turns > 0; turns--) {
        const struct forecast_mapping *mapping = &focus->space->mappings[name];
        if (mapping->start >= mapping->end)
            return;
        uint64_t any = mapping->start + below(builder, mapping->end - mapping->start);
        if (focus->address.anchor < ANCHOR_MAP || one_in(builder, 2))
            focus->address = choose_anchor(
                builder, focus->space,
                ONE_OF(builder, mapping->start, mapping->end - 1, frame_down(any), any));
        focus->address.anchor = ANCHOR_MAP + name;
        bool writes = mapping->permissions & ENTRY_W ? !one_in(builder, 3) : one_in(builder, 12);
        uint64_t wanted =
            writes ? groups->writes
                   : groups->reads | (mapping->permissions & ENTRY_X ? groups->fetches : 0);
        focus_add_aimed(builder, *focus, one_in(builder, 4) ? wanted : wanted & groups->touches);
    }
}

// Returns the name of the new mapping, or MAPPING_NAMES. The focus moves to the process that has
// it.
static unsigned add_mapping(struct builder *builder, struct focus *focus, const struct step *like)
{
    struct step step;
    if (!focus_draw(builder, *focus,
                    like ? OPERATION_BIT(like->operation) : OF(MMAP) | OF(SHMAT) | OF(LEND), &step))
        return MAPPING_NAMES;
    if (step.operation == OP_LEND && step.other == step.name)
        step.other = focus_add_relative(builder, *focus).space->name;
    if (like && step.operation != OP_LEND)
        step.operands[step.operation == OP_MMAP ? 4 : 1] =
            like->operands[step.operation == OP_MMAP ? 4 : 1];
    bool needs_tables =
        step.operation == OP_MMAP && step.operands[1].offset >= choose_span(builder, 1);
    if (needs_tables ? one_in(builder, 3) : chance(builder, builder->style.starving / 2))
        step.fail = between(builder, 1, 4);
    if (step.operation == OP_MMAP && one_in(builder, 32)) // more than a kernel has room for
        step.repeat = ONE_OF(builder, 17, 17, 33, 65);
    compose_add(builder, &step);
    if (step.operation == OP_LEND)
        focus->space =
            forecast_find(&builder->forecast, SUBJECT_PROCESS, step.other) ?: focus->space;
    return step.operands[operation_find_operand(step.operation, OPERAND_MAPPING)].offset;
}

static void add_protection(struct builder *builder, struct focus focus, unsigned name)
{
    const struct forecast_mapping *mapping = &focus.space->mappings[name];
    struct step step;
    if (mapping->start >= mapping->end || !focus_draw(builder, focus, OF(PROTECT), &step))
        return;
    step.operands[0] = choose_anchor(builder, focus.space, mapping->start);
    step.operands[1].offset =
        one_in(builder, 2) ? FRAME_SIZE : frame_up(mapping->end - mapping->start);
    if (one_in(builder, 2))
        step.operands[2].offset = (mapping->permissions ^ ENTRY_W) | ENTRY_R;
    compose_add(builder, &step);
}

// Two processes are the first to use a page, and at once.
static void add_first_visits(struct builder *builder, struct focus *focus, struct focus *other,
                             unsigned name)
{
    *other = focus_add_relative(builder, *focus);
    focus->address = (struct operand){ANCHOR_MAP + name, FRAME_SIZE * below(builder, 2)};
    focus_add_aimed(builder, *focus, builder->groups->accesses);
    if (other->space != focus->space)
        race_add_rival(builder, other->space, builder->groups->accesses);
}

// The first use of a page far from the ends may need tables too, and memory runs out among them.
static void add_starved_visit(struct builder *builder, struct focus focus, unsigned name)
{
    const struct forecast_mapping *mapping = &focus.space->mappings[name];
    struct step step;
    focus.address = (struct operand){ANCHOR_MAP + name, (mapping->end - mapping->start) / 2};
    if (!focus_draw(builder, focus, builder->groups->accesses, &step))
        return;
    focus_aim(builder, focus, &step);
    step.fail = between(builder, 1, 4);
    compose_add(builder, &step);
}

// A mapping is made and used, something happens to it, and it is used again.
void sharing_add_life(struct builder *builder, struct focus focus)
{
    unsigned name =
        focus.subject == SUBJECT_PROCESS ? add_mapping(builder, &focus, NULL) : MAPPING_NAMES;
    if (name == MAPPING_NAMES || builder->trace->steps.count >= builder->step_limit)
        return;
    struct step made = builder->trace->steps.items[builder->trace->steps.count - 1];
    struct focus other = focus;
    unsigned others_name = name;
    const struct forecast_mapping *mapping = &focus.space->mappings[name];
    bool is_private = made.operation == OP_MMAP && !made.operands[3].offset;
    if (mapping->end > mapping->start + choose_span(builder, 1) && one_in(builder, 2))
        add_starved_visit(builder, focus, name);
    else if (builder->profile->options.harts > 1 && one_in(builder, is_private ? 8 : 3))
        add_first_visits(builder, &focus, &other, name);
    add_visits(builder, &focus, name, 3);
    for (uint64_t events = between(builder, 1, 3); events > 0; events--) {
        uint64_t event = below(builder, 8);
        other.address = focus.address;
        if (event < 2)
            other = focus_add_relative(builder, focus);
        else if (event == 2)
            others_name = MINIMUM(add_mapping(builder, &other, &made), MAPPING_NAMES - 1);
        else if (event == 3 && has(builder, OP_WRITE))
            focus_add_any(builder, (struct focus){.subject = SUBJECT_NONE}, OF(WRITE) | OF(READ));
        else if (event < 6)
            focus_add_any(builder, other, OF(MUNMAP) | OF(SHMDT));
        else if (event == 6 && has(builder, OP_PROTECT))
            add_protection(builder, other, others_name);
        else
            focus_add_aimed(builder, other,
                            OF(CLOSE) | OF(PROTECT) | OF(SHMRM) | OF(EXEC) | OF(EXIT));
        add_visits(builder, &other, others_name, 2);
        add_visits(builder, &focus, name, 2);
    }
    if (one_in(builder, 2))
        focus_add_any(builder, focus, OF(MUNMAP) | OF(SHMDT));
}

// The second thread is in user mode while the first brings a page of code in.
static void add_new_code(struct builder *builder, struct focus focus, struct focus other)
{
    unsigned name = add_mapping(builder, &focus, NULL);
    struct step *made = &builder->trace->steps.items[builder->trace->steps.count - 1];
    if (name == MAPPING_NAMES || made->operation != OP_MMAP)
        return;
    made->operands[2].offset |= ENTRY_R | ENTRY_X;
    focus_add_aimed(builder, other, OF(LOAD));
    focus.address = other.address = (struct operand){ANCHOR_MAP + name, 0};
    focus_add_aimed(builder, focus, builder->groups->accesses);
    focus_add_aimed(builder, other, OF(FETCH));
}

// A small program at the very top, where a kernel may want to put what it needs for a thread.
static void add_high_program(struct builder *builder, struct focus focus)
{
    struct step step;
    struct recipe recipe;
    if (!builder->profile->has.sound_loader || !focus_draw(builder, focus, OF(EXEC), &step))
        return;
    recipe_start(&recipe, BASE_ELF);
    uint64_t address = builder->profile->break_limit - FRAME_SIZE * between(builder, 2, 6);
    recipe.headers[recipe.header_count++] =
        (struct recipe_header){HEADER_LOAD, address, 16, 16, ENTRY_R | ENTRY_X};
    recipe_store(&recipe, builder->trace, &step);
    compose_add(builder, &step);
}

// One thread runs on its hart, while another changes the space or races with it.
void sharing_add_threads(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    struct step step;
    if (focus.subject != SUBJECT_PROCESS)
        return;
    if (one_in(builder, 16))
        add_high_program(builder, focus);
    if (one_in(builder, 2)) {
        focus_add_any(builder, focus, OF(SBRK) | OF(MMAP) | OF(FORK) | OF(EXEC));
        focus.address = choose_address(builder, focus.space);
    }
    if (!focus_draw(builder, focus, OF(THREAD), &step))
        return;
    compose_add(builder, &step);
    if (one_in(builder, 4)) { // a child must get nothing of the other threads
        focus_add_any(builder, focus, OF(THREAD));
        focus_add_any(builder, focus, OF(FORK));
    }
    struct focus other = {SUBJECT_PROCESS,
                          forecast_find(&builder->forecast, SUBJECT_PROCESS, step.other),
                          focus.address};
    for (uint64_t turns = between(builder, 1, 3); other.space && turns > 0; turns--) {
        bool races = one_in(builder, 2);
        other.space->hart = (focus.space->hart + 1) % builder->profile->options.harts;
        if (one_in(builder, 8))
            add_new_code(builder, focus, other);
        if (!focus_draw(builder, other, races ? groups->accesses | OF(SBRK) : groups->touches,
                        &step))
            return;
        if (step.operation != OP_SBRK &&
            (step.operation != OP_FETCH || focus.address.anchor >= ANCHOR_MAP))
            step.operands[0] = focus.address;
        compose_add(builder, &step);
        if (races)
            race_add_rival(builder, focus.space,
                           one_in(builder, 2) ? groups->writes : groups->changes);
        else
            focus_add_aimed(builder, focus, groups->changes);
        if (one_in(builder, 2))
            focus_add_aimed(builder, other, groups->touches);
    }
}

// Each page gets its byte at another offset, so that no two are alike.
static void add_tour(struct builder *builder, struct focus focus, enum operation operation,
                     uint64_t start, uint64_t pages)
{
    struct step step;
    if (pages < 2 || !focus_draw(builder, focus, OPERATION_BIT(operation), &step))
        return;
    step.operands[0] = (struct operand){ANCHOR_HEAP, start - focus.space->heap};
    step.repeat = MINIMUM(pages, FRAME_SIZE);
    step.stride = FRAME_SIZE + 1;
    compose_add(builder, &step);
}

// More pages are used than the kernel keeps in memory, and then those that it has evicted.
void sharing_add_overflow(struct builder *builder, struct focus focus)
{
    const struct mutate_groups *groups = builder->groups;
    uint64_t limit = builder->profile->resident_limit, promised = builder->profile->promised_break;
    struct step growth;
    if (focus.subject != SUBJECT_PROCESS || !focus_draw(builder, focus, OF(SBRK), &growth))
        return;
    uint64_t start = frame_up(focus.space->end), many = ONE_OF(builder, 4, 12, 12, limit, 100, 300);
    uint64_t pages = limit + choose_magnitude(builder, many);
    pages = one_in(builder, 2) ? limit + many : pages;
    if (promised && !one_in(builder, 8))
        pages = MINIMUM(pages, (promised - MINIMUM(promised, start)) / FRAME_SIZE);
    growth.operands[0] =
        (struct operand){ANCHOR_NONE, start - focus.space->end + pages * FRAME_SIZE};
    compose_add(builder, &growth);
    add_tour(builder, focus, OP_STORE, start, pages);
    struct focus other = one_in(builder, 3) ? focus_add_relative(builder, focus) : focus;
    for (uint64_t turns = between(builder, 1, 5); turns > 0 && pages; turns--) {
        uint64_t page =
            one_in(builder, 2) ? choose_magnitude(builder, pages) - 1 : below(builder, pages);
        struct focus member = one_in(builder, 2) ? focus : other;
        member.address =
            (struct operand){ANCHOR_HEAP, start - member.space->heap + page * (FRAME_SIZE + 1)};
        if (one_in(builder, 5))
            add_tour(builder, member, one_in(builder, 2) ? OP_LOAD : OP_STORE, start, pages);
        else
            focus_add_aimed(builder, member,
                            one_in(builder, 3) ? groups->changes : groups->accesses);
    }
}
