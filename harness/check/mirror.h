// A copy of every live page table as it was at the last check. Comparing the lines that a step
// wrote with the copy gives the entries that changed, and those keep each frame's `uses` up to
// date.
#pragma once

#include "check/world.h"

enum role {

    ROLE_TABLE,
    ROLE_PAGE,      // a leaf whose frames are counted as the space's own
    ROLE_TRAPFRAME, // likewise
    ROLE_FOREIGN,   // from here on they are not: a leaf that a table-level step asked for
    ROLE_KERNEL,    // a leaf or subtree that the kernel put there for itself
};

struct leaf {
    struct space *space;
    uint64_t address, size, entry;
    enum role role;
    site_t site; // of the store that wrote it, as nearly as is known
    uint64_t written_at;
};

// What the last mirror_update found.
extern struct mirror_news {
    VECTOR(struct leaf) arrived; // new or changed
    VECTOR(struct leaf) gone;    // as they were, in spaces that live on
    VECTOR(struct space *) tops; // spaces that are new, or changed near their trap pages
    size_t tables;               // how many are linked in all
} mirror_news;

void mirror_add_space(struct space *space);
void mirror_remove_space(struct space *space);
void mirror_reset(void);

// After a reset: gives back the memory that a big case needed.
void mirror_trim(void);

// Catches up with the machine, and tells the TLB model. False with evidence if a table is
// malformed.
bool mirror_update(void);

// Finds the first leaf that overlaps [from, to).
bool mirror_next_leaf(const struct space *space, uint64_t from, uint64_t to, struct leaf *leaf);

// NOLINTBEGIN(bugprone-macro-parentheses)
#define EACH_LEAF(name, space, from, to)                                                           \
    for (struct leaf name = {.address = (from)};                                                   \
         mirror_next_leaf(space, name.address + name.size, to, &name);)
// NOLINTEND(bugprone-macro-parentheses)

// Past the last address that a table can translate, without sign extension.
static inline uint64_t mirror_limit(void)
{
    return UINT64_C(1) << world.geometry->virtual_bits;
}

// Lists up to `limit` counted leaves that map the frame, each cut down to that page. It searches
// every table, so it is for findings and rare cases.
size_t mirror_find_leaves(const struct frame *frame, struct leaf *leaves, size_t limit);
