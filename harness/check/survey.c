#include "check/survey.h"

#include "check/frames.h"

size_t survey_find_leaves(const struct checker *checker, const struct frame *frame,
                          struct leaf *leaves, size_t limit)
{
    size_t count = 0;
    VECTOR_EACH(table, &checker->used) {
        EACH_LEAF(leaf, checker, *table, 0, UINT64_MAX) {
            uint64_t offset =
                ram_address(&checker->machine->ram, frame) - entry_physical(leaf.entry);
            if (leaf.role >= ROLE_FOREIGN || offset >= leaf.size)
                continue;
            leaves[count] = leaf;
            leaves[count].address += offset;
            leaves[count].size = FRAME_SIZE;
            leaves[count].entry += offset >> FRAME_SHIFT << ENTRY_FRAME_SHIFT;
            if (++count == MINIMUM(limit, frame->uses.leaves))
                return count;
        }
    }
    return count;
}

site_t survey_writer(const struct checker *checker, uint64_t place, size_t until)
{
    const struct frame *frame = place ? ram_frame(&checker->machine->ram, place) : NULL;
    return frame ? journal_writer(&checker->machine->journal, frame, frame_offset(place), until)
                 : 0;
}

bool survey_check_entry(struct checker *checker, const struct table_page *page, uint64_t address,
                        uint64_t place, uint64_t entry)
{
    const struct geometry *geometry = checker->machine->geometry;
    enum mmu_fault flaw = mmu_check_entry(geometry, entry, page->level);
    if (flaw == MMU_OK)
        return true;
    site_t site = survey_writer(checker, place, JOURNAL_NOW);
    evidence_begin(checker, RULE_MALFORMED_ENTRY, site, "left a malformed entry: %s",
                   mmu_reason(flaw));
    evidence_detail(checker, "%s at 0x%lx: the level %u entry is 0x%lx", TABLE_NAME(page->table),
                    address, page->level, entry);
    evidence_clue(checker, "written by", site);
    evidence_history(checker, ram_frame(&checker->machine->ram, place));
    return evidence_walk(checker, page->table, geometry_canonical(geometry, address));
}

bool survey_report_freed(struct checker *checker, const struct table_page *page,
                         const struct frame *frame)
{
    evidence_begin(checker, RULE_MAPPED_AFTER_FREE, frame->freed_by,
                   "freed a table that is still linked");
    evidence_detail(checker, "frame 0x%lx is a table of %s at 0x%lx",
                    ram_address(&checker->machine->ram, frame), TABLE_NAME(page->table),
                    page->address);
    evidence_history(checker, frame);
    return evidence_walk(checker, page->table, page->address);
}

bool survey_check_link(struct checker *checker, const struct table_page *page, uint64_t physical,
                       uint64_t place)
{
    struct frame *frame = ram_frame(&checker->machine->ram, physical);
    bool usable = frame && frame->state != FRAME_RESERVED && frame->state != FRAME_TEXT;
    if (usable && !frame->uses.table)
        return !frames_is_really_free(checker, frame) || survey_report_freed(checker, page, frame);
    site_t site = survey_writer(checker, place, JOURNAL_NOW);
    if (usable) {
        const struct table_page *other = checker->survey->page_in(checker, frame);
        evidence_begin(checker, RULE_LINKED_TWICE, site, "linked a table that is in use already");
        evidence_detail(checker, "frame 0x%lx is a table of %s at 0x%lx, and of %s at 0x%lx",
                        physical, TABLE_NAME(other->table), other->address, TABLE_NAME(page->table),
                        page->address);
    } else {
        evidence_begin(checker, RULE_OUTSIDE_RAM, site,
                       "linked a table at 0x%lx, which is not usable RAM", physical);
    }
    evidence_clue(checker, "linked by", site);
    if (frame)
        evidence_history(checker, frame);
    return evidence_walk(checker, page->table, page->address);
}

bool survey_report_outside(struct checker *checker, const struct leaf *leaf, uint64_t offset)
{
    site_t site = leaf_writer(checker, leaf);
    evidence_begin(checker, RULE_OUTSIDE_RAM, site,
                   "mapped a page onto 0x%lx, where there is no RAM",
                   entry_physical(leaf->entry) + offset);
    evidence_clue(checker, "mapped by", site);
    return evidence_walk(checker, leaf->table, leaf->address + offset);
}

// Kernels that map themselves into every table often share whole subtrees, made at boot.
static bool is_kernel_subtree(struct checker *checker, uint64_t entry, unsigned index)
{
    struct machine *machine = checker->machine;
    const struct frame *frame = ram_frame(&machine->ram, entry_physical(entry));
    uint64_t kernel_root = checker->profile->kernel_root, kernels = 0;
    unsigned bytes = machine->geometry->entry_bytes;
    if (!frame)
        return false;
    if (frame->state == FRAME_KERNEL || (frame->state == FRAME_SPARE && checker->pool_is_known))
        return true;
    if (!machine->pool.booting || frame->issued_at < machine->pool.up_at)
        return frame->state == FRAME_ISSUED && frame->uses.from_boot;
    return kernel_root && ram_load(&machine->ram, kernel_root + index * bytes, bytes, &kernels) &&
           kernels == entry;
}

static bool is_trapframe_of_thread(struct checker *checker, const struct table *table,
                                   uint64_t address, uint64_t entry)
{
    if (!table->space->had_threads || entry & ENTRY_U || !checker->profile->trapframe ||
        address < survey_lowest_trapframe(checker) || address > checker->profile->trapframe)
        return false;
    const struct frame *frame = ram_frame(&checker->machine->ram, entry_physical(entry));
    return frame && !frame->uses.from_boot &&
           (frame->state == FRAME_ISSUED || frame->state == FRAME_FREE);
}

enum role survey_role(struct checker *checker, const struct table *table, uint64_t address,
                      unsigned index, uint64_t entry)
{
    const struct kernel_profile *profile = checker->profile;
    // A root may point to itself, so that the kernel can edit its tables through that mapping.
    if (entry_is_pointer(entry) && !profile->has.bare_user_tables &&
        address >= profile->maxva / 2 && entry_physical(entry) == table->root)
        return ROLE_KERNEL;
    if (entry_is_pointer(entry))
        return !profile->has.bare_user_tables && is_kernel_subtree(checker, entry, index)
                   ? ROLE_KERNEL
                   : ROLE_TABLE;
    if (table_is_process(table) && profile->trampoline && address == profile->trampoline)
        return ROLE_KERNEL;
    if (table_is_process(table) && profile->trapframe && address == profile->trapframe)
        return ROLE_TRAPFRAME;
    const struct region *region = space_region(table->space, address);
    if (region)
        return region->kind == REGION_FOREIGN ? ROLE_FOREIGN : ROLE_PAGE;
    if (is_trapframe_of_thread(checker, table, address, entry))
        return ROLE_TRAPFRAME;
    // Many kernels map themselves into every table. The model judges a stray user page.
    return entry & ENTRY_U && ram_frame(&checker->machine->ram, entry_physical(entry))
               ? ROLE_PAGE
               : ROLE_KERNEL;
}

static bool update_nothing(struct checker *checker)
{
    (void)checker;
    return true;
}

static void remove_nothing(struct checker *checker, struct table *table)
{
    (void)checker, (void)table;
}

static bool find_no_leaf(const struct checker *checker, const struct table *table, uint64_t from,
                         uint64_t to, struct leaf *leaf)
{
    (void)checker, (void)table, (void)from, (void)to, (void)leaf;
    return false;
}

static void reset_nothing(struct checker *checker)
{
    (void)checker;
}

static void release_nothing(struct checker *checker, bool all)
{
    (void)checker, (void)all;
}

const struct survey survey_of_nothing = {.update = update_nothing,
                                         .remove = remove_nothing,
                                         .next_leaf = find_no_leaf,
                                         .reset = reset_nothing,
                                         .release = release_nothing};
