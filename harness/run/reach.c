#include "run/reach.h"

#include "check/mirror.h"

#include <string.h>

struct reach reach_of(const struct space *space, uint64_t address, uint64_t length,
                      enum access access)
{
    struct reach reach = model_reach(&space->memory, address, length, access);
    // The rest of the page that holds the break is a gift.
    if (!world.profile->exact && space_is_process(space))
        reach.sure = address < space->end ? MINIMUM(reach.sure, space->end - address) : 0;
    return reach;
}

// Lazy kernels commonly take an absent page below the stack pointer for a stack overflow. That is
// right for the programs that they are meant to run.
bool reach_is_excused(const struct action *action, uint64_t address, uint64_t length)
{
    const struct space *space = action->space;
    if (action_starved(action))
        return true;
    if (world.profile->exact || !space_is_process(space))
        return false;
    struct leaf leaf;
    for (uint64_t page = frame_down(address);
         page < address + length && page <= space->stack_pointer; page += FRAME_SIZE)
        if (!mirror_next_leaf(space, page, page + 1, &leaf))
            return true;
    return false;
}

bool reach_is_known(const struct space *space, uint64_t address, uint64_t length)
{
    for (const struct region *region; length && (region = model_region(&space->memory, address));) {
        if (region->kind == REGION_OPAQUE || region->kind == REGION_FOREIGN)
            return false;
        length -= MINIMUM(length, region->end - address);
        address = region->end;
    }
    return true;
}

uint32_t reach_situation(const struct space *space, uint64_t address)
{
    if (ram.unwatched || !stage.observer)
        return 0;
    const struct region *region = model_region(&space->memory, address);
    if (!region)
        return address < world.profile->break_limit ? 0 : address < world.profile->maxva ? 1 : 2;
    struct leaf leaf;
    uint32_t situation = 3 + (region->kind == REGION_GUARD ? 0 : region->must & ENTRY_W ? 1 : 2);
    if (!mirror_next_leaf(space, address, address + 1, &leaf) || leaf.role != ROLE_PAGE)
        return situation;
    const struct frame *frame = ram_frame(entry_physical(leaf.entry) + (address - leaf.address));
    unsigned sharers = frame ? (frame->uses.leaves > 1) + (frame->uses.leaves > 2) : 0;
    return situation | (1 + sharers) << 3 | (leaf.entry & ENTRY_W ? 1 << 5 : 0) |
           (leaf.size > FRAME_SIZE) << 6;
}

bool reach_explain(const struct space *space, uint64_t address, enum access access)
{
    const struct region *region = model_region(&space->memory, address);
    const char *what = !region                        ? "lies outside its memory"
                       : region->kind == REGION_GUARD ? "is its stack guard"
                       : region->may & access         ? "is its own memory"
                       : access == ACCESS_STORE       ? "is read-only"
                       : access == ACCESS_FETCH       ? "is not executable"
                                                      : "is not readable";
    struct leaf leaf;
    char letters[8];
    if (!mirror_next_leaf(space, address, address + 1, &leaf)) {
        evidence_detail("for %s, 0x%lx %s; it had no page there before the call", space_name(space),
                        address, what);
    } else {
        entry_letters(leaf.entry, letters);
        evidence_detail("for %s, 0x%lx %s; it was mapped %s before the call", space_name(space),
                        address, what, letters);
        if (leaf.written_at < stage.began_at) // else the site may be that of the teardown
            evidence_clue("mapped by", leaf.site);
    }
    return evidence_walk(space, address);
}

void reach_store(struct space *space, uint64_t address, const void *bytes, size_t length)
{
    if (!ram.unwatched)
        model_write(&space->memory, address, bytes, length);
    check_range(space, address, address + length);
    const uint8_t *next = bytes;
    for (size_t part; length; address += part, next += part, length -= part) {
        struct frame *frame = space_frame(space, address);
        size_t offset = frame_offset(address);
        part = MINIMUM(length, FRAME_SIZE - offset);
        if (frame && (ram.unwatched || frame->state != FRAME_FREE))
            memcpy((ram.unwatched ? ram_raw(frame) : ram_write(frame, lines_of(offset, part))) +
                       offset,
                   next, part);
    }
}
