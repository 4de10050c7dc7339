#include "run/probe.h"

#include "check/mirror.h"
#include "run/action.h"
#include "run/allocator.h"

enum {
    SPACES_PROBED = 6,
    PAGES_PROBED = 3, // of each kind, in a space
    FRAMES_RETURNED = 32,
    DRAIN_ODDS = 16,
};

struct prober {
    struct player *player;
    struct trace *probes;
    struct space *space;
};

static bool play(struct prober *prober, struct step step)
{
    const struct space *space = prober->space;
    if (space) {
        step.subject = space_is_process(space) ? SUBJECT_PROCESS : SUBJECT_TABLE;
        step.name = space_number(space) - (space_is_process(space) ? 0 : FIRST_TABLE_SPACE);
    }
    uint64_t offered = step.subject == SUBJECT_PROCESS ? world.profile->process_operations
                                                       : world.profile->table_operations;
    if (stage_has_stopped() || (space && !space->alive) ||
        (step.subject && !(offered & OPERATION_BIT(step.operation))))
        return !stage_has_stopped();
    trace_add(prober->probes, &step, NULL);
    return steps_play(prober->player, prober->probes, prober->probes->steps.count - 1);
}

// Counted from an anchor, so that the step reads well and survives shrinking.
static struct operand operand_for(const struct space *space, uint64_t address)
{
    if (space_is_process(space) && address >= space->heap)
        return (struct operand){ANCHOR_HEAP, address - space->heap};
    if (space_is_process(space) && address >= space->stack)
        return (struct operand){ANCHOR_STACK, address - space->stack};
    if (space_is_process(space) && address == space->data)
        return (struct operand){ANCHOR_DATA, 0};
    return (struct operand){ANCHOR_NONE, address};
}

static void touch(struct prober *prober, enum operation operation, uint64_t address,
                  unsigned hart_number)
{
    play(prober, (struct step){.operation = operation,
                               .hart = hart_number,
                               .operands = {operand_for(prober->space, address),
                                            {.offset = operation == OP_STORE ? 0x7e : 0}}});
}

static bool must_allow(const struct space *space, uint64_t address, unsigned access)
{
    return model_reach(&space->memory, address, 1, access).sure &&
           (!space_is_process(space) || address < space->end);
}

static bool is_absent(struct space *space, uint64_t address)
{
    struct leaf leaf;
    return must_allow(space, address, ENTRY_R) &&
           !mirror_next_leaf(space, address, address + 1, &leaf);
}

// Pages with data first; then the edges of each range, where loops go wrong.
static void load_absent_pages(struct prober *prober)
{
    struct space *space = prober->space;
    const struct memory *memory = &space->memory;
    unsigned left = PAGES_PROBED;
    for (size_t i = 0; left && i < memory->pages.count; i++) {
        if (is_absent(space, memory->pages.items[i].address)) {
            touch(prober, OP_LOAD, memory->pages.items[i].address, 0);
            left--;
        }
    }
    for (size_t i = 2 * memory->regions.count; left && i-- > 0 && space->alive;) {
        const struct region *region = &memory->regions.items[i / 2];
        uint64_t address = i % 2 ? region->end - FRAME_SIZE : region->start;
        if (is_absent(space, address)) {
            touch(prober, OP_LOAD, address, 0);
            left--;
        }
    }
}

static void store_to_withheld_page(struct prober *prober, uint64_t seed)
{
    uint64_t found[PAGES_PROBED], count = 0;
    EACH_LEAF(leaf, prober->space, 0, world.profile->maxva) {
        if (!(leaf.entry & ENTRY_W) && must_allow(prober->space, leaf.address, ENTRY_W))
            found[count++] = leaf.address;
        if (count == PAGES_PROBED || leaf.address > 64 * FRAME_SIZE)
            break;
    }
    if (count && world.profile->handles_faults)
        touch(prober, OP_STORE, found[seed % count], 0);
}

// A stale entry shows only when its hart next runs the space.
static void revisit_harts(struct prober *prober)
{
    unsigned visited = 0;
    VECTOR_EACH(tag, &prober->space->tags)
        visited |= 1U << tag->hart;
    for (unsigned i = 0; i < HART_LIMIT; i++)
        if (visited & 1U << i && tlb_has_stale_entries(i))
            touch(prober, OP_LOAD, prober->space->text, i);
}

static void return_blocks(struct prober *prober)
{
    unsigned left = FRAMES_RETURNED;
    for (unsigned name = 0; name < BLOCK_LIMIT; name++) {
        for (uint64_t offset = 0; left && offset < blocks[name].size; offset += FRAME_SIZE) {
            uint32_t loans = ram_frame(blocks[name].start + offset)->uses.loans;
            left -= loans > 0;
            if (loans)
                play(prober, (struct step){.operation = OP_KFREE,
                                           .subject = SUBJECT_BLOCK,
                                           .name = name,
                                           .repeat = loans > 1 ? MINIMUM(loans, REPEAT_LIMIT) : 0,
                                           .operands = {{.offset = offset}}});
        }
    }
}

bool probe_run(struct player *player, struct trace *probes, uint64_t seed)
{
    struct prober prober = {player, probes, NULL};
    size_t count = world.used.count;
    if (pool.budget != PRESSURE_OFF)
        play(&prober,
             (struct step){.operation = OP_PRESSURE, .operands = {{.offset = PRESSURE_OFF}}});
    for (size_t i = 0; i < MINIMUM(count, SPACES_PROBED) && !stage_has_stopped(); i++) {
        prober.space = world.used.items[(seed + i) % count];
        revisit_harts(&prober);
        load_absent_pages(&prober);
        if (seed >> 8 & 1)
            store_to_withheld_page(&prober, seed >> 16);
    }
    for (size_t i = 0; i < count; i++) {
        prober.space = world.used.items[seed >> 9 & 1 ? i : count - 1 - i];
        play(&prober,
             (struct step){.operation = space_is_process(prober.space) ? OP_EXIT : OP_UVMFREE});
    }
    prober.space = NULL;
    return_blocks(&prober);
    // An audit costs as much as there are free frames, so it is kept to a share of all work.
    if ((seed >> 32) % (1 + DRAIN_ODDS * pool.free_frames / (pool.work + 1)) == 0 &&
        !stage_has_stopped()) {
        pool.work_limit = UINT64_MAX;
        play(&prober, (struct step){.operation = OP_DRAIN});
    }
    return !stage_has_stopped();
}
