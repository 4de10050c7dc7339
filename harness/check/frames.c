#include "check/frames.h"

#include "base/random.h"
#include "check/holders.h"
#include "check/survey.h"

#include <string.h>

enum {
    HASTY_ANSWERS = 256 // a frame that was released lately is among the first
};

static bool was_answered(struct checker *checker, const struct frame *frame)
{
    for (size_t i = checker->machine->pool.answers.count; i-- > 0;)
        if (checker->machine->pool.answers.items[i] == ram_address(&checker->machine->ram, frame))
            return true;
    return false;
}

bool frames_confirm_free(struct checker *checker, struct frame *frame)
{
    if (checker->profile->has.reported_pool)
        return true;
    if (!frames_ask(checker, frame, SIZE_MAX))
        return !frames_went_unanswered(checker);
    if (was_answered(checker, frame))
        return true;
    pool_believe(checker->machine, frame, FRAME_ISSUED);
    return false;
}

static bool is_used(const struct frame *frame)
{
    return frame->uses.leaves || frame->uses.table || frame->uses.loans;
}

static void tell_leaves(struct checker *checker, const struct frame *frame,
                        const struct leaf *leaves, size_t count)
{
    for (size_t i = 0; i < MINIMUM(count, 2); i++) {
        char letters[8];
        entry_letters(leaves[i].entry, letters);
        evidence_detail(checker, "%s maps frame 0x%lx at 0x%lx, %s", TABLE_NAME(leaves[i].table),
                        ram_address(&checker->machine->ram, frame), leaves[i].address, letters);
        evidence_clue(checker, i ? "and by" : "mapped by", leaf_writer(checker, &leaves[i]));
        evidence_walk(checker, leaves[i].table, leaves[i].address);
    }
    evidence_history(checker, frame);
}

static uint64_t written_at(struct checker *checker, const struct leaf *leaf)
{
    return ram_frame(&checker->machine->ram, leaf->place)->written_at;
}

// Puts the newest leaf first. The second is one that can write, or else the next newest.
static void choose_leaves(struct checker *checker, struct leaf *leaves, size_t count)
{
    for (size_t rank = 0; rank < MINIMUM(count, 2); rank++) {
        for (size_t i = rank + 1; i < count; i++) {
            int writes = rank * ((int)(entry_user_rights(leaves[i].entry) & ENTRY_W) -
                                 (int)(entry_user_rights(leaves[rank].entry) & ENTRY_W));
            if (writes ? writes > 0
                       : written_at(checker, &leaves[i]) > written_at(checker, &leaves[rank])) {
                struct leaf other = leaves[rank];
                leaves[rank] = leaves[i];
                leaves[i] = other;
            }
        }
    }
}

static bool report_use(struct checker *checker, const struct frame *frame, enum rule rule,
                       const char *what)
{
    struct leaf leaves[SPACE_LIMIT];
    size_t count =
        frame->uses.leaves ? survey_find_leaves(checker, frame, leaves, COUNT_OF(leaves)) : 0;
    choose_leaves(checker, leaves, count);
    site_t blame = rule == RULE_MAPPED_AFTER_FREE && frame->freed_by ? frame->freed_by
                   : count ? leaf_writer(checker, &leaves[0])
                           : 0;
    evidence_begin(checker, rule, blame, "%s", what);
    checker->evidence.may_stem_from_failure = rule == RULE_MAPPED_AFTER_FREE && !frame->just_issued;
    tell_leaves(checker, frame, leaves, count);
    return false;
}

static bool is_all_zeroes(struct checker *checker, struct frame *frame)
{
    const uint8_t *bytes = ram_read(&checker->machine->ram, frame, ALL_LINES);
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, FRAME_SIZE - 1) == 0;
}

// A kernel may keep a page of zeroes among its variables, for processes to read.
static bool is_kernels(struct checker *checker, struct frame *frame)
{
    bool merges = checker->profile->process_operations & OPERATION_BIT(OP_MERGE);
    if (frame->state == FRAME_ISSUED) // a merge may hand on the frame of a hidden process
        return frame->uses.from_boot && frame->uses.writers && !checker->machine->pool.booting &&
               !merges;
    if (checker->profile->inherits_program && frame->state == FRAME_SPARE && !frame->uses.writers)
        return false; // p0 may share it with the process that it was forked from
    if (!checker->profile->has.no_own_frames && frame->state >= FRAME_KERNEL &&
        !frame->uses.writers && is_all_zeroes(checker, frame))
        return false;
    return frame->state != FRAME_SPARE || checker->pool_is_known;
}

// A number for the page of a source that the leaf may share with others, or 0 if it may share none.
static uint64_t shown_by(const struct leaf *leaf)
{
    const struct region *region = space_region(leaf->table->space, leaf->address);
    const struct mapping *mapping = region ? region->mapping : NULL;
    if (!mapping || !mapping->source ||
        (entry_user_rights(leaf->entry) & ENTRY_W && !mapping->is_shared))
        return 0;
    return hash_mix((uintptr_t)mapping->source, mapping_offset(mapping, leaf->address)) | 1;
}

// All that map it must show one page of one source, and only shared mappings may write.
static bool is_shared_rightly(struct checker *checker, struct frame *frame)
{
    struct leaf leaves[SPACE_LIMIT];
    if (frame->uses.shows && !checker->survey->thorough)
        return true;
    size_t count = survey_find_leaves(checker, frame, leaves, COUNT_OF(leaves));
    uint64_t shown = count ? shown_by(leaves) : 0;
    for (size_t i = 1; i < count; i++)
        shown = shown_by(&leaves[i]) == shown ? shown : 0;
    frame->uses.shows = shown;
    return shown;
}

// A frame that was shared rightly stays so for as long as each new leaf agrees.
static void review_sharing(struct checker *checker)
{
    VECTOR_EACH(leaf, &checker->news.arrived) {
        for (uint64_t offset = 0; leaf->role == ROLE_PAGE && offset < leaf->size;
             offset += FRAME_SIZE) {
            struct frame *frame =
                ram_frame(&checker->machine->ram, entry_physical(leaf->entry) + offset);
            if (frame && frame->uses.shows && (offset || frame->uses.shows != shown_by(leaf))) {
                ram_touch(&checker->machine->ram, frame);
                frame->uses.shows = 0;
            }
        }
    }
}

static bool check_use(struct checker *checker, struct frame *frame)
{
    const struct frame_uses *uses = &frame->uses;
    if (frames_is_really_free(checker, frame))
        return report_use(checker, frame, RULE_MAPPED_AFTER_FREE,
                          frame->freed_by ? "freed a frame that is still in use"
                                          : "mapped a frame that was never allocated");
    if (uses->readers && uses->table)
        return report_use(checker, frame, RULE_KERNEL_FRAME, "mapped a page table into a process");
    if (uses->trapframes && uses->leaves > 1)
        return report_use(checker, frame, uses->readers ? RULE_KERNEL_FRAME : RULE_TRAP_PAGES,
                          "mapped one trapframe twice");
    if (uses->readers && (uses->loans || is_kernels(checker, frame)))
        return report_use(checker, frame, RULE_KERNEL_FRAME,
                          "mapped a frame of the kernel's or the firmware's into a process");
    if (uses->writers && uses->leaves > 1 && !is_shared_rightly(checker, frame))
        return report_use(checker, frame, RULE_SHARED_FRAME,
                          "left a frame writable while it is shared");
    return true;
}

// A reference that is never given up shows only when the last user goes, which may be much later.
static void note_drops(struct checker *checker)
{
    VECTOR_EACH(leaf, &checker->news.gone) {
        struct frame *frame = ram_frame(&checker->machine->ram, entry_physical(leaf->entry));
        struct leaf successor;
        if (frame && !frame->handled &&
            !(survey_next_leaf(checker, leaf->table, leaf->address, leaf->address + 1,
                               &successor) &&
              entry_physical(successor.entry) == entry_physical(leaf->entry)))
            frame->dropped_by = leaf_writer(checker, leaf);
    }
}

bool frames_check_uses(struct checker *checker)
{
    frame_list *orphans = &checker->frames.orphans;
    if (checker->machine->sites.deep)
        note_drops(checker);
    if (checker->sharing->sources.count)
        review_sharing(checker);
    orphans->count = 0;
    for (size_t i = 0; i < checker->machine->ram.changed.count; i++) {
        struct frame *frame = checker->machine->ram.changed.items[i];
        if (is_used(frame)) {
            frame->uses.held = false;
            frame->uses.from_boot &= !checker->machine->pool.booting;
            if (!check_use(checker, frame))
                return false;
        } else if (frame->state != FRAME_ISSUED || frame->just_issued) {
            frame->uses.held = false;
        }
        if (frame->state == FRAME_ISSUED && !is_used(frame) && !frame->uses.from_boot &&
            !frame->uses.held && !frame->uses.is_written_off)
            *VECTOR_PUSH(orphans) = frame;
    }
    return true;
}

static bool report_leak(struct checker *checker, const struct frame *frame, size_t count)
{
    checker->frames.proven_leaks[frame->issued_by % COUNT_OF(checker->frames.proven_leaks)] =
        frame->issued_by;
    evidence_begin(checker, RULE_LEAK, frame->issued_by, "leaks a frame");
    checker->evidence.may_stem_from_failure = !frame->just_issued;
    checker->evidence.dropped_by = frame->dropped_by;
    checker->evidence.abandoned = !frame->just_issued && !frame->handled;
    evidence_clue(checker, "unmapped by", frame->dropped_by);
    evidence_detail(checker, "frame 0x%lx is in no table, and the allocator does not have it back",
                    ram_address(&checker->machine->ram, frame));
    if (count > 1)
        evidence_detail(checker, "%zu frames are lost in all", count);
    return evidence_history(checker, frame);
}

static bool is_in_doubt(const struct frame *orphan, bool older_only)
{
    return orphan->state == FRAME_ISSUED &&
           (!older_only || (!orphan->just_issued && orphan->handled));
}

// The allocator issues all that it has up to the frame that is asked for, so it is best to ask for
// the one that it will issue last. That is mostly at one end of the list. If not, halving finds it.
static struct frame *next_in_doubt(const frame_list *orphans, bool older_only, unsigned round)
{
    size_t count = 0;
    VECTOR_EACH(orphan, orphans)
        count += is_in_doubt(*orphan, older_only);
    size_t rank = round == 0 ? 0 : round == 1 ? count - 1 : count / 2;
    VECTOR_EACH(orphan, orphans)
        if (is_in_doubt(*orphan, older_only) && rank-- == 0)
            return *orphan;
    return NULL;
}

static void believe_answers(struct checker *checker)
{
    struct pool *pool = &checker->machine->pool;
    VECTOR_EACH(answer, &pool->answers) {
        struct frame *frame = ram_frame(&checker->machine->ram, *answer);
        if (frame && frame->state == FRAME_ISSUED && !is_used(frame)) {
            pool_believe(checker->machine, frame, FRAME_FREE);
            pool->budget += pool->budget != PRESSURE_OFF;
        }
    }
}

// Marks as free the orphans that the allocator has taken back unseen. Asking about one that it has
// not means emptying it, so that is done once at most. A frame that the kernel has just taken for
// itself can be left out.
static void ask_about_orphans(struct checker *checker, bool older_only)
{
    const site_t *proven = checker->frames.proven_leaks;
    struct frame *orphan;
    for (unsigned round = 0; (orphan = next_in_doubt(&checker->frames.orphans, older_only, round));
         round++) {
        bool hasty =
            checker->hasty &&
            proven[orphan->issued_by % COUNT_OF(checker->frames.proven_leaks)] == orphan->issued_by;
        if (!frames_ask(checker, orphan, hasty ? HASTY_ANSWERS : SIZE_MAX))
            return;
        believe_answers(checker);
        if (orphan->state == FRAME_ISSUED)
            return;
    }
}

bool frames_check_leaks(struct checker *checker)
{
    frame_list *orphans = &checker->frames.orphans;
    if (frames_went_unanswered(checker) || checker->profile->never_frees)
        return !frames_went_unanswered(checker);
    if (checker->profile->has.no_own_frames && !sharing_count(checker->sharing, NULL)) {
        holders_release(checker);
    } else {
        // A free list points to its frames too, and a frame that was released unseen must not count
        // as held.
        holders_review(checker);
        ask_about_orphans(checker, true);
        holders_claim(checker);
        ask_about_orphans(checker, false);
        holders_claim(checker);
    }
    if (frames_went_unanswered(checker))
        return false;
    for (; checker->is_lenient && orphans->count; orphans->count--) {
        ram_touch(&checker->machine->ram, orphans->items[orphans->count - 1]);
        orphans->items[orphans->count - 1]->uses.is_written_off = true;
    }
    return orphans->count == 0 || report_leak(checker, orphans->items[0], orphans->count);
}
