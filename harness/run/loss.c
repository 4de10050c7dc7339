#include "run/loss.h"

#include "check/survey.h"
#include "machine/user.h"

enum {
    TRIALS_PER_CASE = 4 // a kernel that passes this many has swapping; later loads judge it
};

// The offset of a byte that is not 0, or FRAME_SIZE.
static size_t telling_offset(const struct model_page *page)
{
    EACH_LINE(line, page ? page->lines & ~page->unsure : 0)
        for (size_t offset = line * MODEL_LINE; offset < (line + 1) * MODEL_LINE; offset++)
            if (page->bytes[offset])
                return offset;
    return FRAME_SIZE;
}

static bool comes_back(struct runner *runner, const struct table *table, uint64_t address,
                       uint8_t expected)
{
    struct machine *machine = runner->machine;
    struct user_access access = {.root = table->root, .address = address, .kind = ACCESS_LOAD};
    struct job job = {.call = {.operation = OP_LOAD,
                               .hart = machine->hart->id,
                               .space = table->owner,
                               .operands = {address},
                               .has_threads = table->space->had_threads},
                      .pages = runner->profile.options.ram >> FRAME_SHIFT,
                      .access = &access,
                      .allowance.exempt = true};
    runner->playback.loss_trials++;
    runner->backend->methods->attempt(runner->backend, &job);
    bool is_unclear = machine->incident.kind >= INCIDENT_UNSUPPORTED || job.allowance.starved;
    incident_clear(&machine->incident);
    return is_unclear || (access.done && access.byte == expected);
}

static bool check_page(struct runner *runner, const struct leaf *leaf, uint64_t address)
{
    struct checker *checker = &runner->checker;
    const struct region *region = space_region(leaf->table->space, address);
    const struct model_page *page = object_page(&leaf->table->space->own, address);
    struct leaf successor;
    if (!page || !region || !(region->must & ENTRY_R) || region->kind != REGION_MEMORY ||
        survey_next_leaf(checker, leaf->table, address, address + 1, &successor))
        return true;
    size_t offset = telling_offset(page);
    uint64_t end = region->mapping ? region->mapping->sure_end : leaf->table->space->at.end;
    if (offset == FRAME_SIZE || address + offset >= end ||
        comes_back(runner, leaf->table, address + offset, page->bytes[offset]))
        return true;
    evidence_begin(checker, RULE_WRONG_MAPPING, leaf_writer(checker, leaf),
                   "unmapped a page that holds data");
    evidence_detail(checker,
                    "%s has nothing at 0x%lx, and a load there does not bring back its 0x%02x",
                    TABLE_NAME(leaf->table), address + offset, page->bytes[offset]);
    evidence_clue(checker, "unmapped by", leaf_writer(checker, leaf));
    return evidence_walk(checker, leaf->table, address);
}

// Most leaves that go have only changed their rights or their frame.
static bool is_replaced(struct machine *machine, const struct leaf *leaf)
{
    uint64_t entry = 0;
    return ram_frame(&machine->ram, leaf->place)->uses.table &&
           ram_load(&machine->ram, leaf->place, machine->geometry->entry_bytes, &entry) &&
           entry_is_leaf(entry);
}

bool loss_check(struct runner *runner)
{
    VECTOR_EACH(leaf, &runner->checker.news.gone) {
        const struct task *task = &runner->model.tasks[leaf->table->owner];
        if (is_replaced(runner->machine, leaf) || !table_is_process(leaf->table) ||
            task->space != leaf->table->space || task->blocked)
            continue;
        runner->playback.evictions +=
            runner->profile.resident_limit && space_region(task->space, leaf->address);
        for (uint64_t address = leaf->address;
             address < leaf->address + leaf->size && runner->playback.loss_trials < TRIALS_PER_CASE;
             address += FRAME_SIZE)
            if (!check_page(runner, leaf, address))
                return false;
    }
    return true;
}
