#include "run/reach.h"

#include "check/mappings.h"

struct reach reach_of(const struct action *action, uint64_t address, uint64_t length,
                      enum access access)
{
    struct reach reach = space_reach(action_space(action), address, length, access);
    bool has_gift = !action->profile->has.precise_break && task_is_process(action->task);
    if (!has_gift && !action_sharing(action)->spaces.count)
        return reach;
    // The rest of the page that holds the break, or the end of a mapping, is a gift: an access
    // there may fail.
    EACH_REGION(region, action_space(action), address, address + reach.sure) {
        uint64_t end = region->mapping ? region->mapping->sure_end
                       : has_gift      ? action_space(action)->at.end
                                       : UINT64_MAX;
        if (end < region->end)
            reach.sure =
                MINIMUM(reach.sure, MAXIMUM(MAXIMUM(end, region->start), address) - address);
    }
    return reach;
}

// Lazy kernels commonly take an absent page below the stack pointer for a stack overflow. That is
// right for the programs that they are meant to run.
bool reach_is_excused(const struct action *action, uint64_t address, uint64_t length)
{
    if (action_starved(action))
        return true;
    if (action->profile->has.precise_break || !task_is_process(action->task))
        return false;
    struct leaf leaf;
    for (uint64_t page = frame_down(address);
         page < address + length && page <= action->task->stack_pointer; page += FRAME_SIZE)
        if (!survey_next_leaf(action->checker, action_table(action), page, page + 1, &leaf))
            return true;
    return false;
}

uint32_t reach_situation(const struct action *action, uint64_t address)
{
    if (!action->runner->playback.observer)
        return 0;
    const struct region *region = space_region(action_space(action), address);
    if (!region)
        return address < action->profile->break_limit ? 0
               : address < action->profile->maxva     ? 1
                                                      : 2;
    struct leaf leaf;
    const struct mapping *mapping = region->mapping;
    uint32_t situation = 3 + (region->kind == REGION_GUARD ? 0 : region->must & ENTRY_W ? 1 : 2);
    situation |=
        (mapping ? 1 + mapping->is_shared + 2 * (mapping->source && mapping->source->is_file) : 0)
            << 7 |
        (action_space(action)->tasks > 1) << 10;
    if (!survey_next_leaf(action->checker, action_table(action), address, address + 1, &leaf) ||
        leaf.role != ROLE_PAGE)
        return situation;
    const struct frame *frame = ram_frame(&action->runner->machine->ram,
                                          entry_physical(leaf.entry) + (address - leaf.address));
    unsigned sharers = frame ? (frame->uses.leaves > 1) + (frame->uses.leaves > 2) : 0;
    return situation | (1 + sharers) << 3 | (leaf.entry & ENTRY_W ? 1 << 5 : 0) |
           (leaf.size > FRAME_SIZE) << 6;
}

bool reach_explain(const struct action *action, uint64_t address, enum access access)
{
    const struct region *region = space_region(action_space(action), address);
    const char *what = !region                        ? "lies outside its memory"
                       : region->kind == REGION_GUARD ? "is its stack guard"
                       : region->may & access         ? "is its own memory"
                       : access == ACCESS_STORE       ? "is read-only"
                       : access == ACCESS_FETCH       ? "is not executable"
                                                      : "is not readable";
    struct leaf leaf;
    char letters[8];
    if (!survey_next_leaf(action->checker, action_table(action), address, address + 1, &leaf)) {
        evidence_detail(action->checker, "for %s, 0x%lx %s; it had no page there before the call",
                        TABLE_NAME(action_table(action)), address, what);
    } else {
        entry_letters(leaf.entry, letters);
        evidence_detail(action->checker, "for %s, 0x%lx %s; it was mapped %s before the call",
                        TABLE_NAME(action_table(action)), address, what, letters);
        evidence_clue(action->checker, "mapped by",
                      survey_writer(action->checker, leaf.place,
                                    action->runner->playback.stores_before_call));
    }
    mappings_explain(action->checker, action_table(action), address);
    return evidence_walk(action->checker, action_table(action), address);
}

// The kernel needs no fence.i for bytes that a process has put into a new page itself.
static void mark_new_frames(const struct action *action, uint64_t address, uint64_t end)
{
    for (; address < end; address = frame_up(address + 1)) {
        struct frame *frame = action_frame(action, address);
        if (frame && frame->just_issued)
            frame->user_wrote = true;
    }
}

void reach_note_write(const struct action *action, uint64_t address, const void *bytes,
                      size_t length)
{
    sharing_store(action_sharing(action), action_space(action), address, bytes, length);
    check_range(action->checker, action_table(action), address, address + length);
    if (action->concurrent || action_space(action)->tasks > 1)
        mark_new_frames(action, address, address + length);
}
