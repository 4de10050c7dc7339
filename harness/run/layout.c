#include "run/layout.h"

#include "run/inspect.h"
#include "run/runner.h"

enum {
    LARGEST_STACK = 8 << 20 // that a kernel may let it grow to
};

static uint64_t entry_at(struct runner *runner, uint64_t root, uint64_t address)
{
    struct mmu mmu = machine_mmu(runner->machine, root);
    struct translation translation;
    mmu_translate(&mmu, address, ACCESS_LOAD, &translation);
    return entry_is_leaf(translation_entry(&translation)) ? translation_entry(&translation) : 0;
}

// The user's pages around sp that belong to neither the program nor the heap.
static void find_stack(struct runner *runner, uint64_t program_end,
                       const struct kernel_reply *reply, struct placement *placement)
{
    uint64_t sp = reply->stack_pointer, heap = frame_up(reply->size);
    uint64_t floor = sp > heap ? heap : sp > program_end ? program_end : 0;
    uint64_t ceiling = sp > heap          ? runner->profile.maxva
                       : sp > program_end ? heap
                                          : placement->shift;
    // The arguments may have filled the stack to its very first byte.
    bool is_full = !(entry_at(runner, reply->root, sp - 1) & ENTRY_U) && sp < ceiling &&
                   entry_at(runner, reply->root, sp) & ENTRY_U;
    placement->stack = frame_down(sp - !is_full);
    placement->stack_end = frame_up(sp);
    while (placement->stack > floor && placement->stack_end - placement->stack < LARGEST_STACK &&
           entry_at(runner, reply->root, placement->stack - FRAME_SIZE) & ENTRY_U)
        placement->stack -= FRAME_SIZE;
    while (placement->stack_end < ceiling &&
           placement->stack_end - placement->stack < LARGEST_STACK &&
           entry_user_rights(entry_at(runner, reply->root, placement->stack_end)) & ENTRY_W)
        placement->stack_end += FRAME_SIZE;
}

struct placement layout_observe(struct runner *runner, const struct executable *executable,
                                const struct kernel_reply *reply)
{
    uint64_t heap = frame_up(reply->size);
    struct placement placement = {0, heap - runner->layout.stack_size, heap};
    if (runner->layout.is_usual)
        return placement;
    placement.shift = (reply->entry | 1) - (executable->entry | 1);
    find_stack(runner, frame_up(executable->end + placement.shift), reply, &placement);
    return placement;
}

struct fixture_search {
    struct runner *runner;
    uint64_t end;
    struct placement placement;
};

static void note_fixture(void *context, const struct run_mapping *mapping)
{
    struct fixture_search *search = context;
    struct kernel_profile *profile = &search->runner->profile;
    bool is_stack = mapping->address + FRAME_SIZE >= search->placement.stack &&
                    mapping->address < search->placement.stack_end; // or its guard
    if (mapping->address < search->end || mapping->address >= profile->maxva || is_stack)
        return;
    profile->break_limit = MINIMUM(profile->break_limit, mapping->address);
    if (mapping->entry & ENTRY_U && mapping->address != profile->trampoline &&
        mapping->address != profile->trapframe)
        *VECTOR_PUSH(&search->runner->layout.fixtures) =
            (struct region){.start = mapping->address,
                            .end = mapping->address + mapping->size,
                            .may = entry_user_rights(mapping->entry),
                            .kind = REGION_OPAQUE};
}

void layout_learn(struct runner *runner, const struct executable *executable,
                  const struct kernel_reply *reply)
{
    const struct kernel_profile *profile = &runner->profile;
    struct process_layout *layout = &runner->layout;
    uint64_t start = frame_up(executable->end), end = MAXIMUM(start, frame_up(reply->size));
    // An entry that is off by part of a page is a mistake, and no shift of the program.
    bool is_shifted =
        reply->entry > executable->entry && !frame_offset(reply->entry - executable->entry);
    bool stack_is_last = reply->stack_pointer > start && reply->stack_pointer <= end + FRAME_SIZE;
    layout->is_usual = profile->has.sound_loader || profile->first_image ||
                       (!profile->varies_layout && !is_shifted && stack_is_last);
    layout->guard_size = end - start > FRAME_SIZE ? FRAME_SIZE : 0;
    layout->stack_size = end - start - layout->guard_size;
    struct placement placement = layout_observe(runner, executable, reply);
    if (!layout->is_usual) {
        layout->guard_size = 0;
        layout->stack_size = placement.stack_end - placement.stack;
    }
    if (!profile->has.bare_user_tables)
        inspect_leaves(runner, reply->root, note_fixture,
                       &(struct fixture_search){runner, end, placement});
}

bool layout_judge(struct runner *runner, const struct executable *executable,
                  const struct kernel_reply *reply)
{
    struct checker *checker = &runner->checker;
    const struct process_layout *layout = &runner->layout;
    uint64_t heap = frame_up(executable->end) + layout->guard_size + layout->stack_size;
    if (reply->size > runner->profile.break_limit)
        return evidence_begin(checker, RULE_WRONG_VALUE, 0,
                              "left the break at 0x%lx, past the top of user memory", reply->size);
    if (executable->loadability != LOAD_MUST || !layout->is_usual)
        return true;
    if (frame_up(reply->size) != heap)
        return evidence_begin(checker, RULE_WRONG_VALUE, 0, "left the break at 0x%lx, not at 0x%lx",
                              reply->size, heap);
    if ((reply->entry ^ executable->entry) > 1) // no hart can start at an odd address
        return evidence_begin(checker, RULE_WRONG_VALUE, 0,
                              "starts the program at 0x%lx, not at 0x%lx", reply->entry,
                              executable->entry);
    return true;
}

void layout_fill_gaps(struct space *space, struct region region)
{
    for (uint64_t end = region.end; region.start < end; region.start = region.end) {
        size_t next = space_region_from(space, region.start);
        const struct region *taken =
            next < space->regions.count ? &space->regions.items[next] : NULL;
        bool is_taken = taken && taken->start <= region.start;
        region.end = !taken ? end : MINIMUM(end, is_taken ? taken->end : taken->start);
        if (!is_taken)
            space_add(space, region);
    }
}

// The kernel may put anything between the parts, and a stack that lies apart may grow.
static void apply_observed(struct runner *runner, struct space *space,
                           const struct placement *placement, const struct kernel_reply *reply)
{
    uint64_t below = entry_at(runner, reply->root, placement->stack - FRAME_SIZE);
    uint64_t heap = space->at.heap, stack = placement->stack;
    if (placement->stack_end <= placement->shift) // the program's regions may fill that gap
        space_remove(space, stack, placement->stack_end);
    layout_fill_gaps(space, layout_data_region(&runner->profile, stack, placement->stack_end));
    if (below && !(below & ENTRY_U))
        layout_fill_gaps(
            space,
            (struct region){.start = stack - FRAME_SIZE, .end = stack, .kind = REGION_GUARD});
    layout_fill_gaps(space, (struct region){.end = heap, .may = ENTRY_RWX});
    if (stack > heap)
        layout_fill_gaps(space,
                         (struct region){.start = stack - MINIMUM(stack - heap, LARGEST_STACK),
                                         .end = stack,
                                         .may = ENTRY_RWX});
}

void layout_apply(struct runner *runner, struct space *space, const struct executable *executable,
                  const struct placement *placement, const struct kernel_reply *reply)
{
    const struct process_layout *layout = &runner->layout;
    uint64_t heap = frame_up(reply->size), guard = frame_up(executable->end);
    bool is_known = executable->loadability == LOAD_MUST;
    space->at = (struct landmarks){executable->text, executable->data, placement->stack, heap,
                                   .end = reply->size};
    if (is_known)
        space_copy(space, &executable->space, UINT64_MAX);
    else
        space_add(space, (struct region){.end = heap, .may = ENTRY_RWX, .kind = REGION_OPAQUE});
    if (!layout->is_usual) {
        apply_observed(runner, space, placement, reply);
    } else if (is_known) {
        uint64_t stack = space->at.stack = guard + layout->guard_size;
        space_add(space, (struct region){.start = guard, .end = stack, .kind = REGION_GUARD});
        space_add(space, layout_data_region(&runner->profile, stack, stack + layout->stack_size));
    }
    VECTOR_EACH(fixture, &layout->fixtures)
        if (space_is_vacant(space, fixture->start, fixture->end))
            space_add(space, *fixture);
}
