// How the checker learns what the tables hold. A survey keeps each frame's `uses` and the checker's
// `news` up to date, and remembers the leaves as they were at the last check.
#pragma once

#include "check/checker.h"

// A page of a table, as a survey knows it.
struct table_page {
    struct table *table;
    uint64_t address; // the first that it translates
    unsigned level;
};

struct survey {
    // Catches up with the machine. A table that is new is among `news.tops`. False with evidence if
    // one is malformed.
    bool (*update)(struct checker *checker);
    void (*remove)(struct checker *checker, struct table *table);
    // The first leaf that overlaps [from, to), which is not empty and lies within survey_limit.
    bool (*next_leaf)(const struct checker *checker, const struct table *table, uint64_t from,
                      uint64_t to, struct leaf *leaf);
    // For a frame with `uses.table`.
    const struct table_page *(*page_in)(const struct checker *checker, const struct frame *frame);
    void (*reset)(struct checker *checker);
    // After a reset: gives back all of its memory, or just what a big case needed.
    void (*release)(struct checker *checker, bool all);

    // No record of what a step wrote or of what a frame last equalled may be trusted.
    bool thorough;
};

extern const struct survey survey_of_nothing;    // finds no leaves
extern const struct survey survey_of_changes;    // mirror.c
extern const struct survey survey_of_everything; // rescan.c

// The trapframes of threads lie between this and the trampoline.
static inline uint64_t survey_lowest_trapframe(const struct checker *checker)
{
    return checker->profile->trampoline - 256 * FRAME_SIZE;
}

// Past the last address that a table can translate, without sign extension.
static inline uint64_t survey_limit(const struct checker *checker)
{
    return UINT64_C(1) << checker->machine->geometry->virtual_bits;
}

// Finds the first leaf that overlapped [from, to) at the last check.
static inline bool survey_next_leaf(const struct checker *checker, const struct table *table,
                                    uint64_t from, uint64_t to, struct leaf *leaf)
{
    to = MINIMUM(to, survey_limit(checker));
    return from < to && checker->survey->next_leaf(checker, table, from, to, leaf);
}

// NOLINTBEGIN(bugprone-macro-parentheses)
#define EACH_LEAF(name, checker, table, from, to)                                                  \
    for (struct leaf name = {.address = (from)};                                                   \
         survey_next_leaf(checker, table, name.address + name.size, to, &name);)
// NOLINTEND(bugprone-macro-parentheses)

// Lists up to `limit` counted leaves that map the frame, each cut down to that page. It searches
// every table, so it is for findings and rare cases.
size_t survey_find_leaves(const struct checker *checker, const struct frame *frame,
                          struct leaf *leaves, size_t limit);

// Who last wrote the entry at this physical address, before the journal had `until` records.
site_t survey_writer(const struct checker *checker, uint64_t place, size_t until);

static inline site_t leaf_writer(const struct checker *checker, const struct leaf *leaf)
{
    return survey_writer(checker, leaf->place, JOURNAL_NOW);
}

// The rest is for the surveys: the rules on single entries, which are the same however an entry is
// come upon. Each returns false with evidence if one is broken.

static inline void survey_note_top(struct checker *checker, struct table *table)
{
    if (!table->top_changed)
        *VECTOR_PUSH(&checker->news.tops) = table;
    table->top_changed = true;
}

// For a valid entry of the page, at this physical place.
bool survey_check_entry(struct checker *checker, const struct table_page *page, uint64_t address,
                        uint64_t place, uint64_t entry);
// Checks that the frame can hold this page. The entry at `place` points to it; a root has place 0.
bool survey_check_link(struct checker *checker, const struct table_page *page, uint64_t physical,
                       uint64_t place);
bool survey_report_freed(struct checker *checker, const struct table_page *page,
                         const struct frame *frame);
bool survey_report_outside(struct checker *checker, const struct leaf *leaf, uint64_t offset);

// What a sound entry is to the checks. `index` is its own in its page.
enum role survey_role(struct checker *checker, const struct table *table, uint64_t address,
                      unsigned index, uint64_t entry);
