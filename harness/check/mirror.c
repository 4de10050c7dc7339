#include "check/mirror_table.h"

#include "check/evidence.h"
#include "check/frames.h"

#include <string.h>

enum {
    MIRRORS_KEPT = 512
};

struct arrival {
    struct mirror *mirror;
    unsigned index;
};

struct mirror_news mirror_news;

static VECTOR(struct space *) new_spaces;
static VECTOR(struct arrival) arrivals;

static const uint8_t empty_line[LINE_SIZE];

static unsigned entries_per_line(void)
{
    return world.geometry->entry_bytes == sizeof(uint64_t) ? LINE_SIZE / 8 : LINE_SIZE / 4;
}

static void note_top(struct space *space)
{
    if (!space->top_changed)
        *VECTOR_PUSH(&mirror_news.tops) = space;
    space->top_changed = true;
}

// Adds or takes away a leaf's share of the counts.
static void count_leaf(const struct leaf *leaf, int change)
{
    unsigned rights = entry_user_rights(leaf->entry);
    if (leaf->address + leaf->size >
        (world.profile->trapframe ? world.profile->trapframe : world.profile->trampoline))
        note_top(leaf->space);
    pool.work += change > 0;
    if (leaf->role >= ROLE_FOREIGN)
        return;
    if (rights && leaf->entry & ENTRY_G)
        leaf->space->global_leaves += change;
    for (uint64_t offset = 0; offset < leaf->size; offset += FRAME_SIZE) {
        struct frame *frame = ram_frame(entry_physical(leaf->entry) + offset);
        if (!frame) {
            evidence_begin(RULE_OUTSIDE_RAM, leaf->site,
                           "mapped a page onto 0x%lx, where there is no RAM",
                           entry_physical(leaf->entry) + offset);
            evidence_clue("mapped by", leaf->site);
            evidence_walk(leaf->space, leaf->address + offset);
            return;
        }
        ram_touch(frame);
        frame->uses.leaves += change;
        frame->uses.readers += rights ? change : 0;
        frame->uses.writers += rights & ENTRY_W ? change : 0;
        frame->uses.trapframes += leaf->role == ROLE_TRAPFRAME ? change : 0;
    }
}

static void unlink_table(struct mirror *mirror, bool reports);

static void unlink_entry(struct mirror *mirror, unsigned index, bool reports)
{
    mirror->linked[index / 64] &= ~(UINT64_C(1) << index % 64);
    if (mirror->roles[index] == ROLE_TABLE) {
        unlink_table(mirror_child(mirror, index), reports);
    } else if (entry_is_leaf(entry_in(mirror->bytes, index))) {
        struct leaf leaf = mirror_leaf_at(mirror, index);
        count_leaf(&leaf, -1);
        if (reports)
            *VECTOR_PUSH(&mirror_news.gone) = leaf;
    }
}

static void unlink_table(struct mirror *mirror, bool reports)
{
    for (unsigned index = 0; (index = mirror_next_linked(mirror, index)) < ENTRY_LIMIT; index++)
        unlink_entry(mirror, index, reports);
    mirror_destroy(mirror);
}

// The lines of a frame that may hold something other than zeroes.
static uint64_t filled_lines(const struct frame *frame)
{
    return frame->fill || world.thorough ? ALL_LINES : frame->content;
}

static bool report_freed_table(const struct space *space, const struct frame *frame,
                               uint64_t address)
{
    evidence_begin(RULE_MAPPED_AFTER_FREE, frame->freed_by, "freed a table that is still linked");
    evidence_detail("frame 0x%lx is a table of %s at 0x%lx", ram_address(frame), space_name(space),
                    address);
    evidence_history(frame);
    return evidence_walk(space, address);
}

static bool check_table_frame(struct space *space, struct frame *frame, uint64_t physical,
                              uint64_t address, site_t site)
{
    if (!frame || frame->state == FRAME_RESERVED || frame->state == FRAME_TEXT) {
        evidence_begin(RULE_OUTSIDE_RAM, site, "linked a table at 0x%lx, which is not usable RAM",
                       physical);
    } else if (frame->uses.table) {
        evidence_begin(RULE_LINKED_TWICE, site, "linked a table that is in use already");
        evidence_detail("frame 0x%lx is a table of %s at 0x%lx, and of %s at 0x%lx", physical,
                        space_name(mirror_in(frame)->space), mirror_in(frame)->address,
                        space_name(space), address);
    } else {
        return !frames_is_really_free(frame) || report_freed_table(space, frame, address);
    }
    evidence_clue("linked by", site);
    if (frame)
        evidence_history(frame);
    return evidence_walk(space, address);
}

static bool link_entry(struct mirror *mirror, unsigned index);

static struct mirror *link_table(struct space *space, uint64_t physical, unsigned level,
                                 uint64_t address, site_t site)
{
    struct frame *frame = ram_frame(physical);
    if (!check_table_frame(space, frame, physical, address, site))
        return NULL;
    struct mirror *mirror = mirror_create(space, frame, level, address);
    unsigned per_line = entries_per_line();
    const uint8_t *bytes = ram_read(frame, filled_lines(frame));
    EACH_LINE(line, filled_lines(frame)) {
        if (memcmp(bytes + line * LINE_SIZE, empty_line, LINE_SIZE) == 0)
            continue;
        mirror->lines |= UINT64_C(1) << line;
        memcpy(mirror->bytes + line * LINE_SIZE, bytes + line * LINE_SIZE, LINE_SIZE);
        for (unsigned index = line * per_line; index < (line + 1) * per_line; index++)
            if (entry_in(bytes, index) & ENTRY_V && !link_entry(mirror, index))
                return NULL;
    }
    return mirror;
}

static enum role role_of_leaf(const struct space *space, uint64_t address, uint64_t entry)
{
    const struct kernel_profile *profile = world.profile;
    if (space_is_process(space) && profile->trampoline && address == profile->trampoline)
        return ROLE_KERNEL;
    if (space_is_process(space) && profile->trapframe && address == profile->trapframe)
        return ROLE_TRAPFRAME;
    const struct region *region = model_region(&space->memory, address);
    if (region)
        return region->kind == REGION_FOREIGN ? ROLE_FOREIGN : ROLE_PAGE;
    // Many kernels map themselves into every table. A stray user page is left to the model to
    // judge.
    return entry & ENTRY_U && ram_frame(entry_physical(entry)) ? ROLE_PAGE : ROLE_KERNEL;
}

// Such kernels often share whole subtrees, which they made at boot.
static bool is_kernel_subtree(uint64_t entry, unsigned index)
{
    const struct frame *frame = ram_frame(entry_physical(entry));
    unsigned bytes = world.geometry->entry_bytes;
    uint64_t kernels = 0;
    if (world.profile->exact || !frame)
        return false;
    if (frame->state == FRAME_KERNEL)
        return true;
    if (!pool.booting || frame->issued_at < pool.up_at)
        return frame->state == FRAME_ISSUED && frame->uses.from_boot;
    return world.profile->kernel_root &&
           ram_load(NULL, world.profile->kernel_root + index * bytes, bytes, &kernels) &&
           kernels == entry;
}

// For a valid entry that is in `bytes` already.
static bool link_entry(struct mirror *mirror, unsigned index)
{
    uint64_t entry = entry_in(mirror->bytes, index), address = mirror_address_of(mirror, index);
    enum mmu_fault flaw = mmu_check_entry(world.geometry, entry, mirror->level);
    site_t site = notes_last_store(&mirror->notes, index).site;
    if (flaw != MMU_OK) {
        evidence_begin(RULE_MALFORMED_ENTRY, site, "left a malformed entry: %s", mmu_reason(flaw));
        evidence_detail("%s at 0x%lx: the level %u entry is 0x%lx", space_name(mirror->space),
                        address, mirror->level, entry);
        evidence_clue("written by", site);
        evidence_history(mirror->frame);
        return evidence_walk(mirror->space, geometry_canonical(world.geometry, address));
    }
    mirror->linked[index / 64] |= UINT64_C(1) << index % 64;
    if (entry_is_pointer(entry)) {
        bool shared = is_kernel_subtree(entry, index);
        mirror->roles[index] = shared ? ROLE_KERNEL : ROLE_TABLE;
        return shared ||
               link_table(mirror->space, entry_physical(entry), mirror->level - 1, address, site);
    }
    mirror->roles[index] = role_of_leaf(mirror->space, address, entry);
    struct leaf *leaf = VECTOR_PUSH(&mirror_news.arrived);
    *leaf = mirror_leaf_at(mirror, index);
    count_leaf(leaf, 1);
    return !evidence.found;
}

static void tell_tlb(const struct mirror *mirror, unsigned index, uint64_t before, uint64_t after)
{
    // The bits for software, A and D make no difference to what a cached copy allows.
    uint64_t ignored = ENTRY_A | ENTRY_D | 0x300;
    if (!((before | after) & ENTRY_V) || !((before ^ after) & ~ignored))
        return;
    struct store_note note = notes_last_store(&mirror->notes, index);
    struct tlb_change change = {
        geometry_canonical(world.geometry, mirror_address_of(mirror, index)),
        mirror->level,
        before,
        after,
        ram.clock - (uint32_t)(ram.clock - note.clock),
        note.site};
    VECTOR_EACH(tag, &mirror->space->tags)
        if (tlb_holds(*tag, mirror->space->identity))
            tlb_note_change(*tag, &change);
}

// Unlinks the entries that changed, and queues their successors.
static void compare_table(struct mirror *mirror)
{
    struct frame *frame = mirror->frame;
    uint64_t lines =
        world.thorough ? ALL_LINES : frame->written & (mirror->lines | filled_lines(frame));
    const uint8_t *bytes = ram_read(frame, lines);
    unsigned per_line = entries_per_line();
    EACH_LINE(line, lines) {
        const uint8_t *now = bytes + line * LINE_SIZE;
        if (memcmp(now, mirror->lines >> line & 1 ? mirror->bytes + line * LINE_SIZE : empty_line,
                   LINE_SIZE) == 0)
            continue;
        if (!(mirror->lines >> line & 1))
            memset(mirror->bytes + line * LINE_SIZE, 0, LINE_SIZE);
        mirror->lines |= UINT64_C(1) << line;
        for (unsigned index = line * per_line; index < (line + 1) * per_line; index++) {
            uint64_t before = entry_in(mirror->bytes, index), after = entry_in(bytes, index);
            if (before == after)
                continue;
            tell_tlb(mirror, index, before, after);
            if (before & ENTRY_V)
                unlink_entry(mirror, index, true);
            if (after & ENTRY_V)
                *VECTOR_PUSH(&arrivals) = (struct arrival){mirror, index};
        }
        memcpy(mirror->bytes + line * LINE_SIZE, now, LINE_SIZE);
    }
}

// From the root down, so that a table that was unlinked and then freed is never read as a table.
static bool compare_tables(void)
{
    static VECTOR(struct mirror *) written;
    written.count = 0;
    for (size_t i = 0; world.thorough && i < mirror_store.used; i++)
        *VECTOR_PUSH(&written) = mirror_store.all.items[i];
    VECTOR_EACH(frame, &ram.changed)
        if (!world.thorough && (*frame)->uses.table &&
            ((*frame)->written || (*frame)->state == FRAME_FREE))
            *VECTOR_PUSH(&written) = mirror_in(*frame);
    for (unsigned level = world.geometry->levels; written.count && level-- > 0;) {
        VECTOR_EACH(mirror, &written) {
            if (!(*mirror)->space || (*mirror)->level != level)
                continue;
            if (frames_is_really_free((*mirror)->frame))
                return report_freed_table((*mirror)->space, (*mirror)->frame, (*mirror)->address);
            compare_table(*mirror);
        }
    }
    return true;
}

bool mirror_update(void)
{
    mirror_news.arrived.count = mirror_news.gone.count = arrivals.count = 0;
    if (!compare_tables())
        return false;
    // Only now, so that an entry that moved is not taken for one that was linked twice.
    VECTOR_EACH(arrival, &arrivals)
        if (!link_entry(arrival->mirror, arrival->index))
            return false;
    VECTOR_EACH(listed, &new_spaces) {
        struct space *space = *listed;
        if (!space->alive || space->mirror)
            continue;
        note_top(space);
        space->mirror = link_table(space, space->root, world.geometry->levels - 1, 0, 0);
        if (!space->mirror)
            return false;
    }
    new_spaces.count = 0;
    return true;
}

void mirror_add_space(struct space *space)
{
    space->identity = tlb_root_at(space->root);
    *VECTOR_PUSH(&new_spaces) = space;
}

void mirror_remove_space(struct space *space)
{
    if (space->mirror)
        unlink_table(space->mirror, false);
    space->mirror = NULL;
    VECTOR_EACH(tag, &space->tags)
        if (tlb_holds(*tag, space->identity))
            tlb_drop(*tag);
    space->tags.count = 0;
}

void mirror_reset(void)
{
    VECTOR_EACH(space, &mirror_news.tops)
        (*space)->top_changed = false;
    mirror_store.used = mirror_store.spares.count = new_spaces.count = mirror_news.tops.count =
        mirror_news.tables = 0;
}

void mirror_trim(void)
{
    while (mirror_store.all.count > MIRRORS_KEPT)
        free(mirror_store.all.items[--mirror_store.all.count]);
    VECTOR_FREE(&mirror_news.arrived);
    VECTOR_FREE(&mirror_news.gone);
    VECTOR_FREE(&arrivals);
}
