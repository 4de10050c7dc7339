// One round of checks, after a step.

#include "check/frames.h"
#include "check/mappings.h"
#include "machine/tlb.h"

void check_range(struct checker *checker, struct table *table, uint64_t from, uint64_t to)
{
    if (from < to)
        *VECTOR_PUSH(&checker->ranges) = (struct table_range){table, from, to};
}

static bool check_mappings(struct checker *checker)
{
    VECTOR_EACH(leaf, &checker->news.arrived)
        if (!mappings_check_leaf(checker, leaf, leaf->address, leaf->address + leaf->size))
            return false;
    VECTOR_EACH(leaf, &checker->news.gone)
        if (!mappings_check_loss(checker, leaf))
            return false;
    VECTOR_EACH(range, &checker->ranges)
        if (range->table->space &&
            !mappings_check_range(checker, range->table, range->from, range->to))
            return false;
    VECTOR_EACH(table, &checker->news.tops)
        if ((*table)->space && !mappings_check_trap_pages(checker, *table))
            return false;
    return true;
}

static bool survey(struct checker *checker)
{
    checker->news.arrived.count = checker->news.gone.count = 0;
    bool sound = checker->survey->update(checker);
    // A new leaf of a shared page is compared with that of each other space.
    checker->machine->work +=
        checker->news.arrived.count * (1 + checker->sharing->spaces.count / 16);
    return sound;
}

static void settle(struct checker *checker)
{
    VECTOR_EACH(table, &checker->news.tops)
        (*table)->top_changed = false;
    checker->ranges.count = checker->news.tops.count = checker->sharing->echoes.count = 0;
    tlb_settle(checker->machine);
    ram_settle(&checker->machine->ram);
}

// When a step breaks several rules, the one nearest to the cause should speak: so frames that are
// free or shared come before the wrong bytes that follow from them, and leaks come last.
static bool check_rules(struct checker *checker)
{
    return frames_check_uses(checker) && check_mappings(checker) &&
           mappings_check_written_frames(checker) && frames_check_leaks(checker);
}

static bool pass(struct checker *checker)
{
    settle(checker);
    return !machine_has_incident(checker->machine) || evidence_from_incident(checker);
}

bool check_leniently(struct checker *checker)
{
    checker->is_lenient = true;
    bool sound = check_rules(checker);
    checker->is_lenient = false;
    return sound && pass(checker);
}

bool check_changes(struct checker *checker, bool failed)
{
    checker->round++;
    VECTOR_EACH(echo, &checker->sharing->echoes)
        check_range(checker, &checker->tables[echo->space->number], echo->from, echo->to);
    if (survey(checker) && check_rules(checker))
        return pass(checker);
    return failed && check_blame_failure(checker);
}

bool check_blame_failure(struct checker *checker)
{
    enum rule rule = checker->evidence.rule;
    if (rule != RULE_WRONG_BYTES && rule != RULE_WRONG_MAPPING && rule != RULE_EXCESS_PERMISSION)
        return false;
    checker->evidence.rule = RULE_PARTIAL_EFFECT;
    return evidence_detail(checker, "the step failed, so it should have changed nothing");
}

void check_accept(struct checker *checker)
{
    survey(checker);
    settle(checker);
}

void check_give_up(struct checker *checker)
{
    VECTOR_EACH(table, &checker->used)
        if ((*table)->space)
            checker->survey->remove(checker, *table);
    // The survey of everything counts only when it is asked.
    VECTOR_EACH(frame, &checker->machine->ram.changed_since_boot)
        (*frame)->uses.leaves = (*frame)->uses.table = 0;
}

void check_pass_over(struct checker *checker)
{
    settle(checker);
}

bool check_page_sizes(struct checker *checker, struct table *table, uint64_t from, uint64_t to)
{
    EACH_LEAF(leaf, checker, table, from, to) {
        uint64_t larger = leaf.size << checker->machine->geometry->index_bits;
        if (larger >= survey_limit(checker) ||
            (leaf.address | entry_physical(leaf.entry)) % larger || to - leaf.address < larger)
            continue;
        evidence_begin(checker, RULE_SMALL_PAGES, 0, "used small pages where a superpage fits");
        evidence_detail(checker, "%s at 0x%lx: a page of 0x%lx bytes, where 0x%lx would do",
                        TABLE_NAME(table), leaf.address, leaf.size, larger);
        return evidence_walk(checker, table, leaf.address);
    }
    return true;
}
