#include "run/probe.h"

#include "run/capacity.h"

enum {
    SPACES_PROBED = 6,
    PAGES_PROBED = 3, // of each kind, in a space
    FRAMES_RETURNED = 32,
    DRAIN_ODDS = 16,
};

struct prober {
    struct player *player;
    struct trace *probes;
    struct runner *runner;
    struct task *task;
};

static bool play(struct prober *prober, struct step step)
{
    const struct task *task = prober->task;
    if (task) {
        step.subject = task_is_process(task) ? SUBJECT_PROCESS : SUBJECT_TABLE;
        step.name = task->number - (task_is_process(task) ? 0 : FIRST_TABLE_SPACE);
    }
    uint64_t offered = step.subject == SUBJECT_PROCESS ? prober->runner->profile.process_operations
                                                       : prober->runner->profile.table_operations;
    if (runner_has_stopped(prober->runner) || (task && !task->space) ||
        (step.subject && !(offered & OPERATION_BIT(step.operation))))
        return !runner_has_stopped(prober->runner);
    trace_add(prober->probes, &step, NULL);
    return steps_play(prober->player, prober->probes, prober->probes->steps.count - 1) &&
           steps_end(prober->player);
}

// Counted from an anchor, so that the step reads well and survives shrinking.
static struct operand operand_for(const struct task *task, uint64_t address)
{
    const struct space *space = task->space;
    const struct region *region = space_region(space, address);
    for (unsigned i = 0; region && region->mapping && i < MAPPING_NAMES; i++)
        if (space->at.mappings[i] == region->mapping->start)
            return (struct operand){ANCHOR_MAP + i, address - region->mapping->start};
    if (task_is_process(task) && address >= space->at.heap)
        return (struct operand){ANCHOR_HEAP, address - space->at.heap};
    if (task_is_process(task) && address >= space->at.stack)
        return (struct operand){ANCHOR_STACK, address - space->at.stack};
    if (task_is_process(task) && address == space->at.data)
        return (struct operand){ANCHOR_DATA, 0};
    return (struct operand){ANCHOR_NONE, address};
}

static void touch(struct prober *prober, enum operation operation, uint64_t address,
                  unsigned hart_number)
{
    if (!prober->task->space)
        return;
    play(prober, (struct step){.operation = operation,
                               .hart = hart_number,
                               .operands = {operand_for(prober->task, address),
                                            {.offset = operation == OP_STORE ? 0x7e : 0}}});
}

static bool must_allow(const struct task *task, uint64_t address, unsigned access)
{
    const struct space *space = task->space;
    if (!space_reach(space, address, 1, access).sure)
        return false;
    const struct mapping *mapping = space_region(space, address)->mapping;
    return mapping ? address < mapping->sure_end
                   : !task_is_process(task) || address < space->at.end;
}

static bool is_absent(const struct prober *prober, uint64_t address)
{
    struct checker *checker = &prober->runner->checker;
    struct leaf leaf;
    return must_allow(prober->task, address, ENTRY_R) &&
           !survey_next_leaf(checker, table_of(checker, prober->task), address, address + 1, &leaf);
}

// Pages with data first; then the edges of each range, where loops go wrong.
static void load_absent_pages(struct prober *prober)
{
    const struct space *space = prober->task->space;
    unsigned left = PAGES_PROBED;
    for (size_t i = 0; left && prober->task->space && i < space->own.pages.count; i++) {
        if (is_absent(prober, space->own.pages.items[i].offset)) {
            touch(prober, OP_LOAD, space->own.pages.items[i].offset, 0);
            left--;
        }
    }
    for (size_t i = prober->task->space ? 2 * space->regions.count : 0;
         left && i-- > 0 && prober->task->space;) {
        const struct region *region = &space->regions.items[i / 2];
        uint64_t address = i % 2 ? region->end - FRAME_SIZE : region->start;
        if (is_absent(prober, address)) {
            touch(prober, OP_LOAD, address, 0);
            left--;
        }
    }
}

static void store_to_withheld_page(struct prober *prober, uint64_t seed)
{
    struct checker *checker = &prober->runner->checker;
    uint64_t found[PAGES_PROBED], count = 0;
    EACH_LEAF(leaf, checker, table_of(checker, prober->task), 0, prober->runner->profile.maxva) {
        if (!(leaf.entry & ENTRY_W) && must_allow(prober->task, leaf.address, ENTRY_W))
            found[count++] = leaf.address;
        if (count == PAGES_PROBED || leaf.address > 64 * FRAME_SIZE)
            break;
    }
    if (count)
        touch(prober, OP_STORE, found[seed % count], 0);
}

// A stale entry shows only when its hart next runs the space.
static void revisit_harts(struct prober *prober)
{
    struct runner *runner = prober->runner;
    unsigned behind =
        tlb_harts_behind(runner->machine, table_of(&runner->checker, prober->task)->root);
    uint64_t text = prober->task->space->at.text;
    for (unsigned i = 0; i < HART_LIMIT; i++)
        if (behind & 1U << i)
            touch(prober, OP_LOAD, text, i);
}

static void return_blocks(struct prober *prober)
{
    const struct block *blocks = prober->runner->playback.blocks;
    unsigned left = FRAMES_RETURNED;
    for (unsigned name = 0; name < BLOCK_LIMIT; name++) {
        for (uint64_t offset = 0; left && offset < blocks[name].size; offset += FRAME_SIZE) {
            uint32_t loans =
                ram_frame(&prober->runner->machine->ram, blocks[name].start + offset)->uses.loans;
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
    struct runner *runner = player->runner;
    struct machine *machine = runner->machine;
    struct prober prober = {player, probes, runner, NULL};
    size_t count = runner->model.used.count;
    if (machine->pool.budget != PRESSURE_OFF)
        play(&prober,
             (struct step){.operation = OP_PRESSURE, .operands = {{.offset = PRESSURE_OFF}}});
    for (size_t i = 0; i < MINIMUM(count, SPACES_PROBED) && runner->playback.judges &&
                       !runner_has_stopped(runner);
         i++) {
        prober.task = runner->model.used.items[(seed + i) % count];
        if (prober.task->space)
            revisit_harts(&prober);
        if (prober.task->space)
            load_absent_pages(&prober);
        if (prober.task->space && seed >> 8 & 1)
            store_to_withheld_page(&prober, seed >> 16);
    }
    for (size_t i = 0; i < count; i++) {
        prober.task = runner->model.used.items[seed >> 9 & 1 ? i : count - 1 - i];
        play(&prober,
             (struct step){.operation = task_is_process(prober.task) ? OP_EXIT : OP_UVMFREE});
    }
    prober.task = NULL;
    return_blocks(&prober);
    for (unsigned file = 0; file < FILE_NAMES; file++)
        if (runner->model.sharing.files[file])
            play(&prober, (struct step){.operation = OP_READ, .operands = {{.offset = file}}});
    // An audit costs as much as there are free frames, so it is kept to a share of all work.
    uint64_t work = pool_work_of_emptying(&machine->pool) + capacity_work(runner);
    if ((seed >> 32) % (1 + DRAIN_ODDS * work / (machine->work + 1)) == 0 &&
        !runner_has_stopped(runner)) {
        machine->work_limit = UINT64_MAX;
        play(&prober, (struct step){.operation = OP_DRAIN});
    }
    return !runner_has_stopped(runner);
}
