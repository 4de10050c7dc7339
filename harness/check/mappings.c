#include "check/mappings.h"

#include "check/evidence.h"

#include <stdio.h>
#include <string.h>

enum {
    SHARERS_SEARCHED = PROCESS_LIMIT + TABLE_LIMIT
};

static const uint8_t zero_line[LINE_SIZE];

// As a frame keeps it: never 0, which stands for no check.
static uint32_t this_check(void)
{
    return (uint32_t)world.check | UINT32_C(1) << 31;
}

static const uint8_t *line_of(const struct model_page *page, unsigned line)
{
    return page && page->lines >> line & 1 ? page->bytes + line * LINE_SIZE : zero_line;
}

// The offset of the first byte that differs, or FRAME_SIZE.
static size_t first_difference(struct frame *frame, const struct model_page *page)
{
    uint64_t lines =
        frame->fill || world.thorough ? ALL_LINES : frame->content | (page ? page->lines : 0);
    const uint8_t *bytes = ram_read(frame, lines);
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

static void name_sharers(const struct frame *frame, const struct leaf *victim, char *names,
                         size_t size)
{
    struct leaf leaves[3];
    size_t count = mirror_find_leaves(frame, leaves, COUNT_OF(leaves)), used = 0;
    for (size_t i = 0; i < count; i++) {
        used += snprintf(names + used, size - used, "%s%s",
                         i == 0                        ? ""
                         : i + 1 == frame->uses.leaves ? " and "
                                                       : ", ",
                         space_name(leaves[i].space));
        if (leaves[i].space != victim->space)
            evidence_walk(leaves[i].space, leaves[i].address);
    }
    snprintf(names + used, size - used, "%s", count < frame->uses.leaves ? " and more" : "");
}

static bool report_contents(const struct leaf *leaf, struct frame *frame, uint64_t address)
{
    uint8_t expected;
    model_read(&leaf->space->memory, address, &expected, 1);
    uint8_t actual = ram_read(frame, ALL_LINES)[frame_offset(address)];
    site_t writer = frame->written ? frame->written_by : 0;
    if (frame->written && !frame->just_issued &&
        (frame->uses.leaves > 1 || leaf->space->acted_in != world.check))
        evidence_begin(RULE_SHARED_WRITE, writer, "wrote a frame that another process still maps");
    else if (frame->just_issued && frame->as_issued & lines_of(frame_offset(address), 1) &&
             expected == 0)
        evidence_begin(RULE_NOT_ZEROED, frame->issued_by,
                       "gave a process a frame without clearing it");
    else if (frame->written)
        evidence_begin(RULE_WRONG_BYTES, writer, "left the wrong bytes in a page");
    else if (frame->listed)
        evidence_begin(RULE_WRONG_BYTES, leaf->site, "mapped a frame that holds the wrong bytes");
    else
        evidence_begin(RULE_WRONG_BYTES, 0, "did not write the bytes where they belong");
    char sharers[64];
    evidence_walk(leaf->space, address);
    name_sharers(frame, leaf, sharers, sizeof sharers);
    evidence_detail("%s at 0x%lx: expected 0x%02x, reads 0x%02x (frame 0x%lx, mapped by %s)",
                    space_name(leaf->space), address, expected, actual, ram_address(frame),
                    sharers);
    evidence_clue("written by", frame->written_by);
    return evidence_history(frame);
}

static bool check_page(const struct leaf *leaf, uint64_t address, bool opaque)
{
    struct frame *frame = ram_frame(entry_physical(leaf->entry) + (address - leaf->address));
    const struct model_page *page = model_page(&leaf->space->memory, address);
    uint64_t stamp = page ? page->stamp : MODEL_ZERO_STAMP;
    bool known = !world.thorough && frame->uses.matches == stamp &&
                 (!frame->written || frame->uses.compared_in == this_check());
    if (known)
        return true;
    size_t offset = opaque ? FRAME_SIZE : first_difference(frame, page);
    if (offset < FRAME_SIZE)
        return report_contents(leaf, frame, address + offset);
    ram_touch(frame);
    frame->uses.matches = opaque ? 0 : stamp;
    frame->uses.compared_in = this_check();
    return true;
}

static bool report_leaf(const struct leaf *leaf, uint64_t address, const char *expectation)
{
    char letters[8];
    entry_letters(leaf->entry, letters);
    evidence_detail("%s at 0x%lx: mapped %s onto 0x%lx; %s", space_name(leaf->space), address,
                    letters, entry_physical(leaf->entry) + (address - leaf->address), expectation);
    evidence_clue("mapped by", leaf->site);
    return evidence_walk(leaf->space, geometry_canonical(world.geometry, address));
}

// A leaf that has stood since before the step is no evidence against whoever wrote it.
static site_t blame_for(const struct leaf *leaf)
{
    VECTOR_EACH(arrived, &mirror_news.arrived)
        if (arrived->space == leaf->space && arrived->address == leaf->address)
            return leaf->site;
    return 0;
}

static bool check_unmodelled(const struct leaf *leaf, uint64_t address)
{
    const struct kernel_profile *profile = world.profile;
    bool trap_page = space_is_process(leaf->space) &&
                     (address == profile->trampoline || address == profile->trapframe) && address;
    if (trap_page || (leaf->role == ROLE_KERNEL && !(leaf->entry & ENTRY_U) && !profile->exact))
        return true;
    evidence_begin(leaf->entry & ENTRY_U ? RULE_EXCESS_PERMISSION : RULE_WRONG_MAPPING,
                   blame_for(leaf), "left a page mapped that should not be");
    return report_leaf(leaf, address, "nothing belongs there");
}

static bool check_foreign(const struct leaf *leaf, uint64_t address, const struct region *region)
{
    uint64_t physical = region->physical + (address - region->start);
    unsigned flags = leaf->entry & (ENTRY_RWX | ENTRY_U);
    char expectation[64];
    // How "no access" is spelt is up to the kernel.
    if (entry_physical(leaf->entry) + (address - leaf->address) == physical &&
        (region->flags ? flags == region->flags : !(flags & ENTRY_U)))
        return true;
    char letters[8];
    entry_letters(region->flags, letters);
    snprintf(expectation, sizeof expectation, "expected %.4s onto 0x%lx", letters, physical);
    evidence_begin(RULE_WRONG_MAPPING, blame_for(leaf), "mapped a page other than as asked");
    return report_leaf(leaf, address, expectation);
}

static bool check_rights(const struct leaf *leaf, uint64_t address, const struct region *region)
{
    unsigned rights = entry_user_rights(leaf->entry), excess = rights & ~region->may;
    if (excess && region->kind == REGION_GUARD) {
        evidence_begin(RULE_GUARD, blame_for(leaf), "left the stack guard open to the process");
        return report_leaf(leaf, address, "the guard page must not have U");
    }
    if (excess) {
        const char *right = excess & ENTRY_W   ? "writable"
                            : excess & ENTRY_X ? "executable"
                                               : "readable";
        evidence_begin(RULE_EXCESS_PERMISSION, blame_for(leaf), "left a page %s that should not be",
                       right);
        return report_leaf(leaf, address, "that allows too much");
    }
    // W may be held back for a copy on write.
    if (region->present && region->must & ~rights & ~ENTRY_W) {
        evidence_begin(RULE_WRONG_MAPPING, blame_for(leaf), "mapped a page other than as asked");
        return report_leaf(leaf, address, "that allows too little");
    }
    return true;
}

bool mappings_check_leaf(const struct leaf *leaf, uint64_t from, uint64_t to)
{
    from = MAXIMUM(frame_down(from), leaf->address);
    to = MINIMUM(to, leaf->address + leaf->size);
    while (from < to) {
        const struct region *region = model_region(&leaf->space->memory, from);
        if (!region)
            return check_unmodelled(leaf, from);
        uint64_t end = MINIMUM(to, region->end);
        if (region->kind == REGION_FOREIGN) {
            if (!check_foreign(leaf, from, region))
                return false;
        } else if (!check_rights(leaf, from, region)) {
            return false;
        }
        bool readable =
            leaf->role == ROLE_PAGE && leaf->entry & ENTRY_U && region->kind != REGION_FOREIGN;
        for (; readable && from < end; from += FRAME_SIZE)
            if (!check_page(leaf, from, region->kind == REGION_OPAQUE))
                return false;
        from = end;
    }
    return true;
}

// A range with no leaf in it.
static bool check_gap(const struct space *space, uint64_t from, uint64_t to, site_t site)
{
    const struct memory *memory = &space->memory;
    for (size_t i = model_region_from(memory, from);
         from < to && i < memory->regions.count && memory->regions.items[i].start < to; i++) {
        if (!memory->regions.items[i].present)
            continue;
        uint64_t address = MAXIMUM(from, memory->regions.items[i].start);
        evidence_begin(RULE_WRONG_MAPPING, site, "left a page unmapped that should be mapped");
        evidence_detail("%s has nothing at 0x%lx", space_name(space), address);
        evidence_clue("unmapped by", site);
        return evidence_walk(space, address);
    }
    return true;
}

bool mappings_check_range(struct space *space, uint64_t from, uint64_t to)
{
    uint64_t next = from;
    EACH_LEAF(leaf, space, from, to) {
        if (!check_gap(space, next, leaf.address, 0) || !mappings_check_leaf(&leaf, from, to))
            return false;
        next = leaf.address + leaf.size;
    }
    return check_gap(space, next, to, 0);
}

bool mappings_check_loss(const struct leaf *leaf, bool failed)
{
    struct space *space = leaf->space;
    uint64_t next = leaf->address, end = leaf->address + leaf->size;
    // A process's pages may come and go behind its back; a later load shows whether that was
    // harmless.
    if (!space_is_process(space)) {
        EACH_LEAF(successor, space, next, end) {
            if (!check_gap(space, next, successor.address, leaf->site))
                return false;
            next = successor.address + successor.size;
        }
        return check_gap(space, next, end, leaf->site);
    }
    struct leaf successor;
    if (!failed || !model_page(&space->memory, next) ||
        mirror_next_leaf(space, next, end, &successor))
        return true;
    evidence_begin(RULE_WRONG_MAPPING, leaf->site, "unmapped a page that holds data");
    evidence_detail("%s has nothing at 0x%lx", space_name(space), next);
    evidence_clue("unmapped by", leaf->site);
    return evidence_walk(space, next);
}

static bool check_trap_page(struct space *space, uint64_t address, const char *name,
                            unsigned needed)
{
    struct leaf leaf;
    if (address == 0)
        return true;
    if (!mirror_next_leaf(space, address, address + 1, &leaf)) {
        evidence_begin(RULE_TRAP_PAGES, 0, "left a process without its %s", name);
        evidence_detail("%s has nothing at 0x%lx, so its next trap cannot reach the kernel",
                        space_name(space), address);
        evidence.may_stem_from_failure = true;
        return evidence_walk(space, address);
    }
    bool trampoline = needed & ENTRY_X;
    if (trampoline && !world.trampoline)
        world.trampoline = entry_physical(leaf.entry);
    unsigned forbidden = ENTRY_U | (trampoline ? ENTRY_W : ENTRY_X);
    if ((leaf.entry & (needed | forbidden)) == needed &&
        (!trampoline || entry_physical(leaf.entry) == world.trampoline))
        return true;
    evidence_begin(RULE_TRAP_PAGES, leaf.site, "mapped the %s wrongly", name);
    return report_leaf(&leaf, address,
                       trampoline ? "it must be the kernel's frame, with X but not W or U"
                                  : "it must have R and W but not X or U");
}

bool mappings_check_trap_pages(struct space *space)
{
    return !space_is_process(space) ||
           (check_trap_page(space, world.profile->trampoline, "trampoline", ENTRY_X) &&
            check_trap_page(space, world.profile->trapframe, "trapframe", ENTRY_R | ENTRY_W));
}

bool mappings_check_written_frames(void)
{
    static struct leaf leaves[SHARERS_SEARCHED];
    for (size_t i = 0; i < ram.changed.count; i++) {
        struct frame *frame = ram.changed.items[i];
        bool compared = frame->uses.compared_in == this_check();
        if (!frame->written || (compared && frame->uses.readers == 1))
            continue;
        if (!compared)
            frame->uses.matches = 0;
        size_t count =
            frame->uses.readers ? mirror_find_leaves(frame, leaves, COUNT_OF(leaves)) : 0;
        for (size_t j = 0; j < count; j++)
            if (!mappings_check_leaf(&leaves[j], 0, UINT64_MAX))
                return false;
    }
    return true;
}
