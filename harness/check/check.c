#include "check/check.h"

#include "check/frames.h"
#include "check/mappings.h"

struct range {
    struct space *space;
    uint64_t from, to;
};

static VECTOR(struct range) ranges;

void check_range(struct space *space, uint64_t from, uint64_t to)
{
    if (from < to && !ram.unwatched)
        *VECTOR_PUSH(&ranges) = (struct range){space, from, to};
}

void check_reset(void)
{
    ranges.count = 0;
    evidence.found = false;
    frames_reset();
}

static bool check_mappings(bool failed)
{
    VECTOR_EACH(leaf, &mirror_news.arrived)
        if (!mappings_check_leaf(leaf, leaf->address, leaf->address + leaf->size))
            return false;
    VECTOR_EACH(leaf, &mirror_news.gone)
        if (!mappings_check_loss(leaf, failed))
            return false;
    VECTOR_EACH(range, &ranges)
        if (range->space->alive && !mappings_check_range(range->space, range->from, range->to))
            return false;
    VECTOR_EACH(space, &mirror_news.tops)
        if ((*space)->alive && !mappings_check_trap_pages(*space))
            return false;
    return true;
}

static void settle(void)
{
    VECTOR_EACH(space, &mirror_news.tops)
        (*space)->top_changed = false;
    ranges.count = mirror_news.tops.count = 0;
    ram_settle();
    tlb_settle();
}

static void list_everything(void)
{
    VECTOR_EACH(space, &world.used) {
        check_range(*space, 0, mirror_limit());
        *VECTOR_PUSH(&mirror_news.tops) = *space;
    }
    VECTOR_EACH(frame, &ram.seen)
        if ((*frame)->state == FRAME_ISSUED || (*frame)->uses.leaves)
            ram_touch(*frame);
}

// When a step breaks several rules, the one nearest to the cause should speak: so frames that are
// free or shared come before the wrong bytes that follow from them, and leaks come last.
static bool check_all(bool failed)
{
    world.check++;
    if (!mirror_update())
        return false;
    if (world.thorough)
        list_everything();
    return frames_check_uses() && check_mappings(failed) && mappings_check_written_frames() &&
           frames_check_leaks();
}

bool check_changes(bool failed)
{
    if (check_all(failed)) {
        settle();
        return incident.kind == INCIDENT_NONE || evidence_from_incident();
    }
    enum rule rule = evidence.rule;
    if (failed && (rule == RULE_WRONG_BYTES || rule == RULE_WRONG_MAPPING ||
                   rule == RULE_EXCESS_PERMISSION)) {
        evidence.rule = RULE_PARTIAL_EFFECT;
        evidence_detail("the step failed, so it should have changed nothing");
    }
    return false;
}

void check_accept(void)
{
    mirror_update();
    settle();
}

bool check_page_sizes(struct space *space, uint64_t from, uint64_t to)
{
    EACH_LEAF(leaf, space, from, to) {
        uint64_t larger = leaf.size << world.geometry->index_bits;
        if (larger >= mirror_limit() || (leaf.address | entry_physical(leaf.entry)) % larger ||
            to - leaf.address < larger)
            continue;
        evidence_begin(RULE_SMALL_PAGES, 0, "used small pages where a superpage fits");
        evidence_detail("%s at 0x%lx: a page of 0x%lx bytes, where 0x%lx would do",
                        space_name(space), leaf.address, leaf.size, larger);
        return evidence_walk(space, leaf.address);
    }
    return true;
}
