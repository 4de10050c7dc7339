// The survey of everything, which is the independent witness behind `--checks full`. At each check
// it reads every entry of every table from RAM, and counts each frame's uses from zero. It shares
// nothing with the survey of changes, and relies on no record of what the kernel wrote.

#include "check/survey.h"

struct rescan {
    VECTOR(struct table_page) pages;
    leaf_list earlier; // the leaves that the table being read had at the last check
};

static bool count_leaf(struct checker *checker, const struct leaf *leaf)
{
    struct ram *ram = &checker->machine->ram;
    for (uint64_t offset = 0; leaf->role < ROLE_FOREIGN && offset < leaf->size;
         offset += FRAME_SIZE) {
        struct frame *frame = ram_frame(ram, entry_physical(leaf->entry) + offset);
        if (!frame)
            return survey_report_outside(checker, leaf, offset);
        ram_touch(ram, frame);
        frame->uses.leaves++;
        frame->uses.readers += entry_user_rights(leaf->entry) != 0;
        frame->uses.writers += (entry_user_rights(leaf->entry) & ENTRY_W) != 0;
        frame->uses.trapframes += leaf->role == ROLE_TRAPFRAME;
    }
    return true;
}

static bool read_page(struct checker *checker, struct table_page page, uint64_t physical,
                      uint64_t pointer_place)
{
    const struct geometry *geometry = checker->machine->geometry;
    struct ram *ram = &checker->machine->ram;
    if (!survey_check_link(checker, &page, physical, pointer_place))
        return false;
    struct frame *frame = ram_frame(ram, physical);
    const uint8_t *bytes = ram_read(ram, frame, ALL_LINES);
    *VECTOR_PUSH(&checker->rescan->pages) = page;
    ram_touch(ram, frame);
    frame->uses.table = checker->rescan->pages.count;

    uint64_t span = geometry_span(geometry, page.level);
    for (unsigned index = 0; index < 1U << geometry->index_bits; index++) {
        uint64_t entry = entry_in(geometry, bytes, index), address = page.address + index * span,
                 place = physical + index * geometry->entry_bytes;
        if (!(entry & ENTRY_V))
            continue;
        if (!survey_check_entry(checker, &page, address, place, entry))
            return false;
        enum role role = survey_role(checker, page.table, address, index, entry);
        if (entry_is_leaf(entry))
            *VECTOR_PUSH(&page.table->leaves) =
                (struct leaf){page.table, address, span, entry, place, role};
        else if (role == ROLE_TABLE &&
                 !read_page(checker, (struct table_page){page.table, address, page.level - 1},
                            entry_physical(entry), place))
            return false;
    }
    return true;
}

static bool is_same_leaf(const struct leaf *a, const struct leaf *b)
{
    return a->address == b->address && a->size == b->size && a->entry == b->entry &&
           a->place == b->place;
}

// A leaf that has not changed keeps the role that it had, whatever the model has done since.
static bool take_in_leaves(struct checker *checker, struct table *table)
{
    const leaf_list *earlier = &checker->rescan->earlier;
    size_t next = 0;
    VECTOR_EACH(leaf, &table->leaves) {
        for (; next < earlier->count && earlier->items[next].address <= leaf->address &&
               !is_same_leaf(&earlier->items[next], leaf);
             next++)
            *VECTOR_PUSH(&checker->news.gone) = earlier->items[next];
        if (next < earlier->count && is_same_leaf(&earlier->items[next], leaf))
            leaf->role = earlier->items[next++].role;
        else
            *VECTOR_PUSH(&checker->news.arrived) = *leaf;
        if (!count_leaf(checker, leaf))
            return false;
    }
    for (; next < earlier->count; next++)
        *VECTOR_PUSH(&checker->news.gone) = earlier->items[next];
    return true;
}

// Every frame that is or was in use goes on the list that the rules on frames go through.
static void forget_uses(struct ram *ram)
{
    VECTOR_EACH(seen, &ram->seen) {
        struct frame *frame = *seen;
        struct frame_uses *uses = &frame->uses;
        if (frame->state != FRAME_ISSUED && !uses->leaves && !uses->table)
            continue;
        ram_touch(ram, frame);
        uses->leaves = uses->readers = uses->writers = uses->trapframes = uses->table = 0;
    }
}

static bool update(struct checker *checker)
{
    struct rescan *rescan = checker->rescan;
    forget_uses(&checker->machine->ram);
    rescan->pages.count = 0;
    VECTOR_EACH(used, &checker->used) {
        struct table *table = *used;
        if (!table->space)
            continue;
        leaf_list spare = rescan->earlier;
        rescan->earlier = table->leaves;
        table->leaves = spare;
        table->leaves.count = 0;
        struct table_page top = {table, 0, checker->machine->geometry->levels - 1};
        if (!read_page(checker, top, table->root, 0) || !take_in_leaves(checker, table))
            return false;
        survey_note_top(checker, table);
        check_range(checker, table, 0, survey_limit(checker));
    }
    checker->news.table_pages = rescan->pages.count;
    return true;
}

static void remove_table(struct checker *checker, struct table *table)
{
    (void)checker;
    table->leaves.count = 0;
}

static bool next_leaf(const struct checker *checker, const struct table *table, uint64_t from,
                      uint64_t to, struct leaf *leaf)
{
    (void)checker;
    const struct leaf *leaves = table->leaves.items;
    size_t low = 0;
    for (size_t high = table->leaves.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (leaves[middle].address + leaves[middle].size > from)
            high = middle;
        else
            low = middle + 1;
    }
    if (low == table->leaves.count || leaves[low].address >= to)
        return false;
    *leaf = leaves[low];
    return true;
}

static const struct table_page *page_in(const struct checker *checker, const struct frame *frame)
{
    return &checker->rescan->pages.items[frame->uses.table - 1];
}

static void reset(struct checker *checker)
{
    if (!checker->rescan)
        checker->rescan = memory_zeroed(1, sizeof *checker->rescan);
}

static void release(struct checker *checker, bool all)
{
    if (!checker->rescan)
        return;
    VECTOR_FREE(&checker->rescan->pages);
    VECTOR_FREE(&checker->rescan->earlier);
    if (all) {
        free(checker->rescan);
        checker->rescan = NULL;
    }
}

const struct survey survey_of_everything = {.update = update,
                                            .remove = remove_table,
                                            .next_leaf = next_leaf,
                                            .page_in = page_in,
                                            .reset = reset,
                                            .release = release,
                                            .thorough = true};
