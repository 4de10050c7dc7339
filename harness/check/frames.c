#include "check/frames.h"

#include "check/evidence.h"
#include "check/holders.h"
#include "check/mirror.h"

enum {
    HASTY_ANSWERS = 256 // a frame that was released lately is among the first
};

static site_t proven_leaks[61]; // where their frames were allocated
static frame_list orphans;      // issued, but in no table

void frames_reset(void)
{
    holders_reset();
}

static bool was_answered(const struct frame *frame)
{
    for (size_t i = pool.answers.count; i-- > 0;)
        if (pool.answers.items[i] == ram_address(frame))
            return true;
    return false;
}

bool frames_confirm_free(struct frame *frame)
{
    if (world.profile->exact || !world.ask_allocator(frame, SIZE_MAX) || was_answered(frame))
        return true;
    pool_believe(frame, FRAME_ISSUED);
    return false;
}

static bool is_used(const struct frame *frame)
{
    return frame->uses.leaves || frame->uses.table || frame->uses.loans;
}

static void tell_leaves(const struct frame *frame, const struct leaf *leaves, size_t count)
{
    for (size_t i = 0; i < MINIMUM(count, 2); i++) {
        char letters[8];
        entry_letters(leaves[i].entry, letters);
        evidence_detail("%s maps frame 0x%lx at 0x%lx, %s", space_name(leaves[i].space),
                        ram_address(frame), leaves[i].address, letters);
        evidence_clue(i ? "and by" : "mapped by", leaves[i].site);
        evidence_walk(leaves[i].space, leaves[i].address);
    }
    evidence_history(frame);
}

static int newest_first(const void *a, const void *b)
{
    const struct leaf *first = a, *second = b;
    if (first->written_at != second->written_at)
        return first->written_at > second->written_at ? -1 : 1;
    return (first->space > second->space) - (first->space < second->space);
}

static bool report_use(const struct frame *frame, enum rule rule, const char *what)
{
    static struct leaf leaves[SPACE_LIMIT];
    size_t count = frame->uses.leaves ? mirror_find_leaves(frame, leaves, COUNT_OF(leaves)) : 0;
    qsort(leaves, count, sizeof *leaves, newest_first);
    // Of many sharers, the one to show beside the newest is one that can write.
    for (size_t i = 2; i < count; i++)
        if (entry_user_rights(leaves[i].entry) & ENTRY_W)
            leaves[1] = leaves[i];
    site_t blame = rule == RULE_MAPPED_AFTER_FREE && frame->freed_by ? frame->freed_by
                   : count                                           ? leaves[0].site
                                                                     : 0;
    evidence_begin(rule, blame, "%s", what);
    evidence.may_stem_from_failure = rule == RULE_MAPPED_AFTER_FREE && !frame->just_issued;
    tell_leaves(frame, leaves, count);
    return false;
}

static bool is_kernels(const struct frame *frame)
{
    if (frame->state == FRAME_ISSUED)
        return frame->uses.from_boot && frame->uses.writers && !pool.booting;
    return frame->state != FRAME_SPARE || world.pool_is_known;
}

static bool check_use(struct frame *frame)
{
    const struct frame_uses *uses = &frame->uses;
    if (frames_is_really_free(frame))
        return report_use(frame, RULE_MAPPED_AFTER_FREE,
                          frame->freed_by ? "freed a frame that is still in use"
                                          : "mapped a frame that was never allocated");
    if (uses->readers && uses->table)
        return report_use(frame, RULE_KERNEL_FRAME, "mapped a page table into a process");
    if (uses->trapframes && uses->leaves > 1)
        return report_use(frame, uses->readers ? RULE_KERNEL_FRAME : RULE_TRAP_PAGES,
                          "mapped one trapframe twice");
    if (uses->readers && (uses->loans || is_kernels(frame)))
        return report_use(frame, RULE_KERNEL_FRAME,
                          "mapped a frame of the kernel's or the firmware's into a process");
    if (uses->writers && uses->leaves > 1)
        return report_use(frame, RULE_SHARED_FRAME, "left a frame writable while it is shared");
    return true;
}

// A reference that is never given up shows only when the last user goes, which may be much later.
static void note_drops(void)
{
    VECTOR_EACH(leaf, &mirror_news.gone) {
        struct frame *frame = ram_frame(entry_physical(leaf->entry));
        struct leaf successor;
        if (frame && !frame->handled &&
            !(mirror_next_leaf(leaf->space, leaf->address, leaf->address + 1, &successor) &&
              entry_physical(successor.entry) == entry_physical(leaf->entry)))
            frame->dropped_by = leaf->site;
    }
}

bool frames_check_uses(void)
{
    if (sites.deep)
        note_drops();
    orphans.count = 0;
    for (size_t i = 0; i < ram.changed.count; i++) {
        struct frame *frame = ram.changed.items[i];
        if (is_used(frame)) {
            frame->uses.held = false;
            frame->uses.from_boot &= !pool.booting;
            if (!check_use(frame))
                return false;
        } else if (frame->state != FRAME_ISSUED || frame->just_issued) {
            frame->uses.held = false;
        }
        if (frame->state == FRAME_ISSUED && !is_used(frame) && !frame->uses.from_boot &&
            !frame->uses.held)
            *VECTOR_PUSH(&orphans) = frame;
    }
    return true;
}

static bool report_leak(const struct frame *frame, size_t count)
{
    proven_leaks[frame->issued_by % COUNT_OF(proven_leaks)] = frame->issued_by;
    evidence_begin(RULE_LEAK, frame->issued_by, "leaks a frame");
    evidence.may_stem_from_failure = !frame->just_issued;
    evidence.dropped_by = frame->dropped_by;
    evidence.abandoned = !frame->just_issued && !frame->handled;
    evidence_clue("unmapped by", frame->dropped_by);
    evidence_detail("frame 0x%lx is in no table, and the allocator does not have it back",
                    ram_address(frame));
    if (count > 1)
        evidence_detail("%zu frames are lost in all", count);
    return evidence_history(frame);
}

// Marks as free the orphans that the allocator has taken back unseen. Asking about one that it has
// not means emptying it, so that is done once at most. A frame that the kernel has just taken for
// itself can be left out.
static void ask_about_orphans(bool older_only)
{
    VECTOR_EACH(orphan, &orphans) {
        if ((*orphan)->state != FRAME_ISSUED ||
            (older_only && ((*orphan)->just_issued || !(*orphan)->handled)))
            continue;
        site_t *proven = &proven_leaks[(*orphan)->issued_by % COUNT_OF(proven_leaks)];
        if (!world.ask_allocator(
                *orphan, world.hasty && *proven == (*orphan)->issued_by ? HASTY_ANSWERS : SIZE_MAX))
            return;
        VECTOR_EACH(answer, &pool.answers) {
            struct frame *frame = ram_frame(*answer);
            if (frame && frame->state == FRAME_ISSUED && !is_used(frame)) {
                pool_believe(frame, FRAME_FREE);
                pool.budget += pool.budget != PRESSURE_OFF;
            }
        }
        if ((*orphan)->state == FRAME_ISSUED)
            return;
    }
}

bool frames_check_leaks(void)
{
    if (world.profile->never_frees)
        return true;
    if (!world.profile->exact) {
        // A free list points to its frames too, so one that was released unseen must not pass for
        // held.
        holders_review(&orphans);
        ask_about_orphans(true);
        holders_claim(&orphans);
        ask_about_orphans(false);
        holders_claim(&orphans);
    }
    return orphans.count == 0 || report_leak(orphans.items[0], orphans.count);
}
