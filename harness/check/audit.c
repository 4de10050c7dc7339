// The part of frames.h that goes through all that the allocator will issue.
#include "check/evidence.h"
#include "check/frames.h"

static bool blame_allocator(void)
{
    const char *function = world.profile->functions[OP_KALLOC];
    evidence.function = function ? function : "kalloc";
    return false;
}

static int ascending(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static bool check_answer(uint64_t address, bool repeated)
{
    const struct frame *frame = ram_frame(address);
    if (!frame || frame_offset(address) ||
        (frame->state != FRAME_FREE && frame->state < FRAME_SPARE))
        evidence_begin(RULE_OUTSIDE_RAM, 0, "issued 0x%lx, which is not a usable frame", address);
    else if (repeated)
        evidence_begin(RULE_ISSUED_TWICE, 0, "issued frame 0x%lx twice", address);
    else if (frame->state == FRAME_ISSUED &&
             (world.profile->exact || frame->uses.leaves || frame->uses.table))
        evidence_begin(RULE_ISSUED_TWICE, 0, "issued frame 0x%lx, which is in use", address);
    else
        return true;
    if (frame)
        evidence_history(frame);
    return blame_allocator();
}

// Sorts the answers. Each must be a usable frame that is issued once and not in use.
static bool check_answers(void)
{
    if (pool.answers.count)
        qsort(pool.answers.items, pool.answers.count, sizeof *pool.answers.items, ascending);
    for (size_t i = 0; i < pool.answers.count; i++)
        if (!check_answer(pool.answers.items[i],
                          i > 0 && pool.answers.items[i] == pool.answers.items[i - 1]))
            return false;
    return true;
}

static bool is_answered(const struct frame *frame)
{
    uint64_t address = ram_address(frame);
    return pool.answers.count &&
           bsearch(&address, pool.answers.items, pool.answers.count, sizeof address, ascending);
}

bool frames_audit(void)
{
    if (!world.ask_allocator(NULL, SIZE_MAX))
        return incident.kind == INCIDENT_NONE || evidence_from_incident();
    if (!check_answers())
        return false;
    if (!world.pool_is_known || pool.answers.count >= pool.free_frames)
        return true;
    evidence_begin(RULE_LEAK, 0, "has lost free frames");
    evidence_detail("%lu frames are free, but the allocator issues only %zu", pool.free_frames,
                    pool.answers.count);
    VECTOR_EACH(frame, &ram.seen) {
        if ((*frame)->state == FRAME_FREE && !is_answered(*frame)) {
            evidence_detail("it never issues frame 0x%lx", ram_address(*frame));
            evidence_history(*frame);
            break;
        }
    }
    return blame_allocator();
}

bool frames_learn_pool(void)
{
    pool.answers.count = 0;
    // An allocator that breaks down when it is empty must not hide all else; `drain` will show it.
    world.ask_allocator(NULL, SIZE_MAX);
    incident_clear();
    if (!check_answers())
        return false;
    world.pool_is_known = pool.answers.count > 0;
    for (size_t i = 0; i < ram.seen.count; i++)
        if (ram.seen.items[i]->state == FRAME_FREE)
            pool_believe(ram.seen.items[i], FRAME_SPARE);
    VECTOR_EACH(answer, &pool.answers)
        pool_believe(ram_frame(*answer), FRAME_FREE);
    return true;
}
