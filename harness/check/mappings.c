#include "check/mappings.h"

#include <stdio.h>
#include <string.h>

static const uint8_t zero_line[LINE_SIZE];

// As a frame keeps it: never 0, which stands for no check.
static uint32_t this_check(struct checker *checker)
{
    return (uint32_t)checker->round | UINT32_C(1) << 31;
}

static const uint8_t *line_of(const struct model_page *page, unsigned line)
{
    return page && page->lines >> line & 1 ? page->bytes + line * LINE_SIZE : zero_line;
}

// The offset of the first byte that differs, or FRAME_SIZE.
static size_t first_difference(struct checker *checker, struct frame *frame,
                               const struct model_page *page)
{
    uint64_t lines = frame->fill || checker->survey->thorough
                         ? ALL_LINES
                         : frame->content | (page ? page->lines : 0);
    const uint8_t *bytes = ram_read(&checker->machine->ram, frame, lines);
    lines &= page ? ~page->unsure : ALL_LINES;
    if (page && page->lines == ALL_LINES && memcmp(bytes, page->bytes, FRAME_SIZE) == 0)
        return FRAME_SIZE;
    EACH_LINE(line, lines) {
        const uint8_t *expected = line_of(page, line), *actual = bytes + line * LINE_SIZE;
        if (memcmp(actual, expected, LINE_SIZE) == 0)
            continue;
        size_t offset = 0;
        while (actual[offset] == expected[offset])
            offset++;
        return line * LINE_SIZE + offset;
    }
    return FRAME_SIZE;
}

static void name_sharers(struct checker *checker, const struct frame *frame,
                         const struct leaf *victim, char *names, size_t size)
{
    struct leaf leaves[3];
    size_t count = survey_find_leaves(checker, frame, leaves, COUNT_OF(leaves)), used = 0;
    for (size_t i = 0; i < count; i++) {
        used += snprintf(names + used, size - used, "%s%s",
                         i == 0                        ? ""
                         : i + 1 == frame->uses.leaves ? " and "
                                                       : ", ",
                         TABLE_NAME(leaves[i].table));
        if (leaves[i].table != victim->table)
            evidence_walk(checker, leaves[i].table, leaves[i].address);
    }
    snprintf(names + used, size - used, "%s", count < frame->uses.leaves ? " and more" : "");
}

bool mappings_explain(struct checker *checker, const struct table *table, uint64_t address)
{
    const struct region *region = space_region(table->space, address);
    const struct mapping *mapping = region ? region->mapping : NULL;
    if (!mapping)
        return false;
    return evidence_detail(checker, "that is byte 0x%lx of %s, in a %s mapping at 0x%lx",
                           mapping_offset(mapping, address),
                           mapping->source ? mapping->source->name : "zeroes",
                           mapping->is_shared ? "shared" : "private", mapping->start);
}

static bool report_contents(struct checker *checker, const struct leaf *leaf, struct frame *frame,
                            uint64_t address)
{
    uint8_t expected;
    space_read(leaf->table->space, address, &expected, 1);
    uint8_t actual = ram_read(&checker->machine->ram, frame, ALL_LINES)[frame_offset(address)];
    site_t writer = frame->written ? frame->written_by : 0;
    const struct mapping *mapping = space_region(leaf->table->space, address)->mapping;
    if (frame->written && !frame->just_issued && !(mapping && mapping->is_shared) &&
        (frame->uses.leaves > 1 || leaf->table->acted_in != checker->round))
        evidence_begin(checker, RULE_SHARED_WRITE, writer,
                       "wrote a frame that another process still maps");
    else if (frame->just_issued && frame->as_issued & lines_of(frame_offset(address), 1) &&
             expected == 0)
        evidence_begin(checker, RULE_NOT_ZEROED, frame->issued_by,
                       "gave a process a frame without clearing it");
    else if (frame->written)
        evidence_begin(checker, RULE_WRONG_BYTES, writer, "left the wrong bytes in a page");
    else if (frame->listed)
        evidence_begin(checker, RULE_WRONG_BYTES, leaf_writer(checker, leaf),
                       "mapped a frame that holds the wrong bytes");
    else
        evidence_begin(checker, RULE_WRONG_BYTES, 0, "did not write the bytes where they belong");
    char sharers[64];
    evidence_walk(checker, leaf->table, address);
    name_sharers(checker, frame, leaf, sharers, sizeof sharers);
    evidence_detail(checker,
                    "%s at 0x%lx: expected 0x%02x, reads 0x%02x (frame 0x%lx, mapped by %s)",
                    TABLE_NAME(leaf->table), address, expected, actual,
                    ram_address(&checker->machine->ram, frame), sharers);
    mappings_explain(checker, leaf->table, address);
    evidence_clue(checker, "written by", frame->written_by);
    return evidence_history(checker, frame);
}

static bool check_page(struct checker *checker, const struct leaf *leaf,
                       const struct region *region, uint64_t address)
{
    struct frame *frame =
        ram_frame(&checker->machine->ram, entry_physical(leaf->entry) + (address - leaf->address));
    const struct model_page *page = object_page(&leaf->table->space->own, address);
    bool opaque = region->kind == REGION_OPAQUE;
    uint64_t stamp = page ? page->stamp : MODEL_ZERO_STAMP;
    bool known = !checker->survey->thorough && frame->uses.matches == stamp &&
                 (!frame->written || frame->uses.compared_in == this_check(checker));
    if (known)
        return true;
    size_t offset = opaque ? FRAME_SIZE : first_difference(checker, frame, page);
    if (offset < FRAME_SIZE && checker->is_lenient) {
        // What else becomes of wrong bytes in a shared page is anybody's guess.
        bool is_shared = region->mapping && region->mapping->is_shared;
        sharing_store(checker->sharing, leaf->table->space, address,
                      is_shared ? NULL : ram_read(&checker->machine->ram, frame, ALL_LINES),
                      FRAME_SIZE);
        stamp = object_page(&leaf->table->space->own, address)->stamp;
    } else if (offset < FRAME_SIZE) {
        return report_contents(checker, leaf, frame, address + offset);
    }
    ram_touch(&checker->machine->ram, frame);
    frame->uses.matches = opaque ? 0 : stamp;
    frame->uses.compared_in = this_check(checker);
    frame->uses.may_be_cached |= region->mapping && region->mapping->source;
    return true;
}

static bool report_leaf(struct checker *checker, const struct leaf *leaf, uint64_t address,
                        const char *expectation)
{
    char letters[8];
    entry_letters(leaf->entry, letters);
    evidence_detail(checker, "%s at 0x%lx: mapped %s onto 0x%lx; %s", TABLE_NAME(leaf->table),
                    address, letters, entry_physical(leaf->entry) + (address - leaf->address),
                    expectation);
    mappings_explain(checker, leaf->table, address);
    evidence_clue(checker, "mapped by", leaf_writer(checker, leaf));
    return evidence_walk(checker, leaf->table,
                         geometry_canonical(checker->machine->geometry, address));
}

// A leaf that has stood since before the step is no evidence against whoever wrote it.
static site_t blame_for(struct checker *checker, const struct leaf *leaf)
{
    VECTOR_EACH(arrived, &checker->news.arrived)
        if (arrived->table == leaf->table && arrived->address == leaf->address)
            return leaf_writer(checker, leaf);
    return 0;
}

static bool check_unmodelled(struct checker *checker, const struct leaf *leaf, uint64_t address)
{
    const struct kernel_profile *profile = checker->profile;
    bool trap_page = table_is_process(leaf->table) &&
                     (address == profile->trampoline || address == profile->trapframe) && address;
    if (trap_page || leaf->role == ROLE_TRAPFRAME ||
        (leaf->role == ROLE_KERNEL && !(leaf->entry & ENTRY_U) && !profile->has.bare_user_tables))
        return true;
    evidence_begin(checker, leaf->entry & ENTRY_U ? RULE_EXCESS_PERMISSION : RULE_WRONG_MAPPING,
                   blame_for(checker, leaf), "left a page mapped that should not be");
    return report_leaf(checker, leaf, address, "nothing belongs there");
}

static bool check_foreign(struct checker *checker, const struct leaf *leaf, uint64_t address,
                          const struct region *region)
{
    uint64_t physical = region->offset + (address - region->start);
    unsigned flags = leaf->entry & (ENTRY_RWX | ENTRY_U);
    char expectation[64];
    // How "no access" is spelt is up to the kernel.
    if (entry_physical(leaf->entry) + (address - leaf->address) == physical &&
        (region->flags ? flags == region->flags : !(flags & ENTRY_U)))
        return true;
    char letters[8];
    entry_letters(region->flags, letters);
    snprintf(expectation, sizeof expectation, "expected %.4s onto 0x%lx", letters, physical);
    evidence_begin(checker, RULE_WRONG_MAPPING, blame_for(checker, leaf),
                   "mapped a page other than as asked");
    return report_leaf(checker, leaf, address, expectation);
}

static bool check_rights(struct checker *checker, const struct leaf *leaf, uint64_t address,
                         const struct region *region)
{
    unsigned rights = entry_user_rights(leaf->entry), excess = rights & ~region->may;
    if (excess && region->kind == REGION_GUARD) {
        evidence_begin(checker, RULE_GUARD, blame_for(checker, leaf),
                       "left the stack guard open to the process");
        return report_leaf(checker, leaf, address, "the guard page must not have U");
    }
    if (excess) {
        const char *right = excess & ENTRY_W   ? "writable"
                            : excess & ENTRY_X ? "executable"
                                               : "readable";
        evidence_begin(checker, RULE_EXCESS_PERMISSION, blame_for(checker, leaf),
                       "left a page %s that should not be", right);
        return report_leaf(checker, leaf, address, "that allows too much");
    }
    // W may be held back for a copy on write.
    if (region->present && region->must & ~rights & ~ENTRY_W) {
        evidence_begin(checker, RULE_WRONG_MAPPING, blame_for(checker, leaf),
                       "mapped a page other than as asked");
        return report_leaf(checker, leaf, address, "that allows too little");
    }
    return true;
}

bool mappings_check_leaf(struct checker *checker, const struct leaf *leaf, uint64_t from,
                         uint64_t to)
{
    from = MAXIMUM(frame_down(from), leaf->address);
    to = MINIMUM(to, leaf->address + leaf->size);
    while (from < to) {
        const struct region *region = space_region(leaf->table->space, from);
        if (!region)
            return check_unmodelled(checker, leaf, from);
        uint64_t end = MINIMUM(to, region->end);
        if (region->kind == REGION_FOREIGN) {
            if (!check_foreign(checker, leaf, from, region))
                return false;
        } else if (checker->is_lenient && entry_user_rights(leaf->entry) & ~region->may) {
            space_allow(leaf->table->space, from, end, entry_user_rights(leaf->entry));
            continue;
        } else if (!check_rights(checker, leaf, from, region)) {
            return false;
        }
        bool readable =
            leaf->role == ROLE_PAGE && leaf->entry & ENTRY_U && region->kind != REGION_FOREIGN;
        for (; readable && from < end; from += FRAME_SIZE)
            if (!check_page(checker, leaf, region, from))
                return false;
        from = end;
    }
    return true;
}

// A range with no leaf in it. `lost` is the one that was there until this step, or NULL.
static bool check_gap(struct checker *checker, const struct table *table, uint64_t from,
                      uint64_t to, const struct leaf *lost)
{
    const struct space *space = table->space;
    for (size_t i = space_region_from(space, from);
         from < to && i < space->regions.count && space->regions.items[i].start < to; i++) {
        if (!space->regions.items[i].present)
            continue;
        uint64_t address = MAXIMUM(from, space->regions.items[i].start);
        site_t site = lost ? leaf_writer(checker, lost) : 0;
        evidence_begin(checker, RULE_WRONG_MAPPING, site,
                       "left a page unmapped that should be mapped");
        evidence_detail(checker, "%s has nothing at 0x%lx", TABLE_NAME(table), address);
        evidence_clue(checker, "unmapped by", site);
        return evidence_walk(checker, table, address);
    }
    return true;
}

bool mappings_check_range(struct checker *checker, struct table *table, uint64_t from, uint64_t to)
{
    uint64_t next = from;
    EACH_LEAF(leaf, checker, table, from, to) {
        if (!check_gap(checker, table, next, leaf.address, NULL) ||
            !mappings_check_leaf(checker, &leaf, from, to))
            return false;
        next = leaf.address + leaf.size;
    }
    return check_gap(checker, table, next, to, NULL);
}

bool mappings_check_loss(struct checker *checker, const struct leaf *leaf)
{
    struct table *table = leaf->table;
    uint64_t next = leaf->address, end = leaf->address + leaf->size;
    // A process's pages may come and go, and run/loss.c sees whether they come back.
    if (table_is_process(table))
        return true;
    EACH_LEAF(successor, checker, table, next, end) {
        if (!check_gap(checker, table, next, successor.address, leaf))
            return false;
        next = successor.address + successor.size;
    }
    return check_gap(checker, table, next, end, leaf);
}

static bool check_trap_page(struct checker *checker, struct table *table, uint64_t address,
                            const char *name, unsigned needed)
{
    struct leaf leaf;
    if (address == 0)
        return true;
    if (!survey_next_leaf(checker, table, address, address + 1, &leaf)) {
        evidence_begin(checker, RULE_TRAP_PAGES, 0, "left a process without its %s", name);
        evidence_detail(checker,
                        "%s has nothing at 0x%lx, so its next trap cannot reach the kernel",
                        TABLE_NAME(table), address);
        checker->evidence.may_stem_from_failure = true;
        return evidence_walk(checker, table, address);
    }
    bool trampoline = needed & ENTRY_X;
    if (trampoline && !checker->trampoline)
        checker->trampoline = entry_physical(leaf.entry);
    unsigned forbidden = ENTRY_U | (trampoline ? ENTRY_W : ENTRY_X);
    if ((leaf.entry & (needed | forbidden)) == needed &&
        (!trampoline || entry_physical(leaf.entry) == checker->trampoline))
        return true;
    evidence_begin(checker, RULE_TRAP_PAGES, leaf_writer(checker, &leaf), "mapped the %s wrongly",
                   name);
    return report_leaf(checker, &leaf, address,
                       trampoline ? "it must be the kernel's frame, with X but not W or U"
                                  : "it must have R and W but not X or U");
}

// Some kernels put the trapframes of all threads in one page.
static bool check_trapframes_of_threads(struct checker *checker, struct table *table)
{
    unsigned count = 0, tasks = table->space->tasks;
    EACH_LEAF(leaf, checker, table, survey_lowest_trapframe(checker),
              checker->profile->trampoline) {
        if (leaf.role != ROLE_TRAPFRAME)
            continue;
        if (!check_trap_page(checker, table, leaf.address, "trapframe", ENTRY_R | ENTRY_W))
            return false;
        count++;
    }
    if (checker->profile->has.bare_user_tables ? count == tasks : count > 0)
        return true;
    evidence_begin(checker, RULE_TRAP_PAGES, 0, "left a space with too %s trapframes",
                   count > tasks ? "many" : "few");
    return evidence_detail(checker, "that of %s has %u, for %u threads", TABLE_NAME(table), count,
                           tasks);
}

bool mappings_check_trap_pages(struct checker *checker, struct table *table)
{
    const struct kernel_profile *profile = checker->profile;
    if (!table_is_process(table))
        return true;
    return check_trap_page(checker, table, profile->trampoline, "trampoline", ENTRY_X) &&
           (table->space->had_threads && profile->trapframe
                ? check_trapframes_of_threads(checker, table)
                : check_trap_page(checker, table, profile->trapframe, "trapframe",
                                  ENTRY_R | ENTRY_W));
}

bool mappings_check_written_frames(struct checker *checker)
{
    struct leaf leaves[SPACE_LIMIT];
    for (size_t i = 0; i < checker->machine->ram.changed.count; i++) {
        struct frame *frame = checker->machine->ram.changed.items[i];
        bool compared = frame->uses.compared_in == this_check(checker);
        if (!frame->written || (compared && frame->uses.readers == 1))
            continue;
        if (!compared)
            frame->uses.matches = 0;
        size_t count =
            frame->uses.readers ? survey_find_leaves(checker, frame, leaves, COUNT_OF(leaves)) : 0;
        for (size_t j = 0; j < count; j++)
            if (!mappings_check_leaf(checker, &leaves[j], 0, UINT64_MAX))
                return false;
    }
    return true;
}
