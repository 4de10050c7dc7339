// The survey of changes. It has a copy of every live page table as it was at the last check.
// Comparing the lines that a step wrote with the copy gives the entries that changed.

#include "check/mirror.h"

#include "check/frames.h"

#include <string.h>

static const uint8_t empty_line[LINE_SIZE];

// Adds or takes away a leaf's share of the counts.
static bool count_leaf(struct checker *checker, const struct leaf *leaf, int change)
{
    const struct kernel_profile *profile = checker->profile;
    struct ram *ram = &checker->machine->ram;
    unsigned rights = entry_user_rights(leaf->entry);
    if (leaf->address + leaf->size >
        (profile->trapframe ? profile->trapframe : profile->trampoline))
        survey_note_top(checker, leaf->table);
    for (uint64_t offset = 0; leaf->role < ROLE_FOREIGN && offset < leaf->size;
         offset += FRAME_SIZE) {
        struct frame *frame = ram_frame(ram, entry_physical(leaf->entry) + offset);
        if (!frame)
            return survey_report_outside(checker, leaf, offset);
        ram_touch(ram, frame);
        frame->uses.leaves += change;
        frame->uses.readers += rights ? change : 0;
        frame->uses.writers += rights & ENTRY_W ? change : 0;
        frame->uses.trapframes += leaf->role == ROLE_TRAPFRAME ? change : 0;
    }
    return true;
}

static void unlink_page(struct checker *checker, struct mirror *mirror, bool reports);

static void unlink_entry(struct checker *checker, struct mirror *mirror, unsigned index,
                         bool reports)
{
    const struct geometry *geometry = checker->machine->geometry;
    mirror->linked[index / 64] &= ~(UINT64_C(1) << index % 64);
    if (mirror->roles[index] == ROLE_TABLE) {
        unlink_page(checker, mirror_child(checker, mirror, index), reports);
    } else if (entry_is_leaf(entry_in(geometry, mirror->bytes, index))) {
        struct leaf leaf = mirror_leaf_at(geometry, mirror, index);
        count_leaf(checker, &leaf, -1);
        if (reports)
            *VECTOR_PUSH(&checker->news.gone) = leaf;
    }
}

static void unlink_page(struct checker *checker, struct mirror *mirror, bool reports)
{
    for (unsigned index = 0; (index = mirror_next_linked(mirror, index)) < ENTRY_LIMIT; index++)
        unlink_entry(checker, mirror, index, reports);
    mirror_destroy(checker, mirror);
}

static bool link_entry(struct checker *checker, struct mirror *mirror, unsigned index);

// `place` is that of the entry which points to it.
static struct mirror *link_page(struct checker *checker, const struct table_page *page,
                                uint64_t physical, uint64_t place)
{
    struct machine *machine = checker->machine;
    if (!survey_check_link(checker, page, physical, place))
        return NULL;
    struct frame *frame = ram_frame(&machine->ram, physical);
    struct mirror *mirror = mirror_create(checker, page, frame);
    unsigned per_line = entries_per_line(machine->geometry);
    const uint8_t *bytes = ram_read(&machine->ram, frame, lines_in_use(frame));
    EACH_LINE(line, lines_in_use(frame)) {
        if (memcmp(bytes + line * LINE_SIZE, empty_line, LINE_SIZE) == 0)
            continue;
        mirror->lines |= UINT64_C(1) << line;
        memcpy(mirror->bytes + line * LINE_SIZE, bytes + line * LINE_SIZE, LINE_SIZE);
        for (unsigned index = line * per_line; index < (line + 1) * per_line; index++)
            if (entry_in(machine->geometry, bytes, index) & ENTRY_V &&
                !link_entry(checker, mirror, index))
                return NULL;
    }
    return mirror;
}

// For a valid entry that is in `bytes` already.
static bool link_entry(struct checker *checker, struct mirror *mirror, unsigned index)
{
    struct leaf leaf = mirror_leaf_at(checker->machine->geometry, mirror, index);
    if (!survey_check_entry(checker, &mirror->page, leaf.address, leaf.place, leaf.entry))
        return false;
    mirror->linked[index / 64] |= UINT64_C(1) << index % 64;
    mirror->roles[index] = leaf.role =
        survey_role(checker, leaf.table, leaf.address, index, leaf.entry);
    if (entry_is_pointer(leaf.entry))
        return leaf.role != ROLE_TABLE ||
               link_page(checker,
                         &(struct table_page){leaf.table, leaf.address, mirror->page.level - 1},
                         entry_physical(leaf.entry), leaf.place);
    *VECTOR_PUSH(&checker->news.arrived) = leaf;
    return count_leaf(checker, &leaf, 1);
}

// Unlinks the entries that changed, and queues their successors.
static void compare_page(struct checker *checker, struct mirror *mirror)
{
    const struct geometry *geometry = checker->machine->geometry;
    struct frame *frame = mirror->frame;
    uint64_t lines = frame->written & (mirror->lines | lines_in_use(frame));
    const uint8_t *bytes = ram_read(&checker->machine->ram, frame, lines);
    unsigned per_line = entries_per_line(geometry);
    EACH_LINE(line, lines) {
        const uint8_t *now = bytes + line * LINE_SIZE;
        if (memcmp(now, mirror->lines >> line & 1 ? mirror->bytes + line * LINE_SIZE : empty_line,
                   LINE_SIZE) == 0)
            continue;
        if (!(mirror->lines >> line & 1))
            memset(mirror->bytes + line * LINE_SIZE, 0, LINE_SIZE);
        mirror->lines |= UINT64_C(1) << line;
        for (unsigned index = line * per_line; index < (line + 1) * per_line; index++) {
            uint64_t before = entry_in(geometry, mirror->bytes, index),
                     after = entry_in(geometry, bytes, index);
            if (before != after && before & ENTRY_V)
                unlink_entry(checker, mirror, index, true);
            if (before != after && after & ENTRY_V)
                *VECTOR_PUSH(&checker->mirrors->arrivals) = (struct arrival){mirror, index};
        }
        memcpy(mirror->bytes + line * LINE_SIZE, now, LINE_SIZE);
    }
}

// From the root down, so that a table that was unlinked and then freed is never read as a table.
static bool compare_pages(struct checker *checker)
{
    struct mirrors *store = checker->mirrors;
    store->written.count = 0;
    VECTOR_EACH(frame, &checker->machine->ram.changed)
        if ((*frame)->uses.table && ((*frame)->written || (*frame)->state == FRAME_FREE))
            *VECTOR_PUSH(&store->written) = mirror_in(checker, *frame);
    for (unsigned level = checker->machine->geometry->levels;
         store->written.count && level-- > 0;) {
        VECTOR_EACH(written, &store->written) {
            struct mirror *mirror = *written;
            if (!mirror->page.table || mirror->page.level != level)
                continue;
            if (frames_is_really_free(checker, mirror->frame))
                return survey_report_freed(checker, &mirror->page, mirror->frame);
            compare_page(checker, mirror);
        }
    }
    return true;
}

static bool update(struct checker *checker)
{
    checker->mirrors->arrivals.count = 0;
    if (!compare_pages(checker))
        return false;
    // Only now, so that an entry that moved is not taken for one that was linked twice.
    VECTOR_EACH(arrival, &checker->mirrors->arrivals)
        if (!link_entry(checker, arrival->mirror, arrival->index))
            return false;
    for (size_t i = 0; i < checker->news.tops.count; i++) {
        struct table *table = checker->news.tops.items[i];
        if (!table->space || table->mirror)
            continue;
        struct table_page top = {table, 0, checker->machine->geometry->levels - 1};
        table->mirror = link_page(checker, &top, table->root, 0);
        if (!table->mirror)
            return false;
    }
    return true;
}

static void remove_table(struct checker *checker, struct table *table)
{
    if (table->mirror)
        unlink_page(checker, table->mirror, false);
    table->mirror = NULL;
}

const struct survey survey_of_changes = {.update = update,
                                         .remove = remove_table,
                                         .next_leaf = mirror_next_leaf,
                                         .page_in = mirror_page_in,
                                         .reset = mirror_reset,
                                         .release = mirror_release};
