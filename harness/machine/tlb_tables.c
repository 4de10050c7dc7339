// Follows the tables that harts have run, so that a store to one can be traced to its address and
// to the ASIDs that may hold the old value. Tables form a graph, since roots may share subtrees.

#include "machine/tlb_state.h"

enum {
    GLOBAL_PAGE_LIMIT = 64, // listed for one table; a kernel with more has made the mistake before
    SOFTWARE_BITS = 0x300,
};

static struct tlb_table *table_at(const struct machine *machine, uint32_t number)
{
    return &machine->tlb->graph.tables.items[number - 1];
}

static struct tlb_link *link_at(const struct machine *machine, uint32_t number)
{
    return &machine->tlb->graph.links.items[number - 1];
}

static bool is_root(const struct machine *machine, const struct tlb_table *table)
{
    return table->level + 1U == machine->geometry->levels;
}

static uint32_t find_table(const struct machine *machine, const struct frame *frame, unsigned level)
{
    uint32_t number = frame ? frame->tlb_table : 0;
    while (number && table_at(machine, number)->level != level)
        number = table_at(machine, number)->next;
    return number;
}

// The frame of the table that an entry of this level points to, or NULL.
static struct frame *target_of(struct machine *machine, uint64_t entry, unsigned level)
{
    bool points = entry_is_pointer(entry) && tlb_is_usable(machine, entry, level);
    return points ? ram_frame(&machine->ram, entry_physical(entry)) : NULL;
}

static void add_link(struct machine *machine, uint32_t table, uint32_t parent, uint32_t index)
{
    struct tlb_graph *graph = &machine->tlb->graph;
    uint32_t number = graph->spare_link;
    if (number) {
        graph->spare_link = link_at(machine, number)->next;
    } else {
        (void)VECTOR_PUSH(&graph->links);
        number = graph->links.count;
    }
    *link_at(machine, number) = (struct tlb_link){table_at(machine, table)->links, parent, index};
    table_at(machine, table)->links = number;
}

// `place` is where the link's number is kept in its list.
static void remove_link(struct machine *machine, uint32_t *place)
{
    uint32_t number = *place;
    *place = link_at(machine, number)->next;
    link_at(machine, number)->next = machine->tlb->graph.spare_link;
    machine->tlb->graph.spare_link = number;
}

// Every table has global pages of the kernel's, such as the trampoline, and those do no harm.
static unsigned bits_of(uint64_t entry)
{
    return entry & ENTRY_U || entry_is_pointer(entry) ? entry & (ENTRY_U | ENTRY_G) : 0;
}

static void add_bits(struct machine *machine, uint32_t number, unsigned bits)
{
    struct tlb_table *table = table_at(machine, number);
    bits &= ~table->bits;
    table->bits |= bits;
    for (uint32_t link = table->links; bits && link && !is_root(machine, table);
         link = link_at(machine, link)->next)
        add_bits(machine, link_at(machine, link)->parent, bits);
}

static uint32_t follow_table(struct machine *machine, struct frame *frame, unsigned level);

static void follow_entry(struct machine *machine, uint32_t parent, unsigned index, uint64_t entry)
{
    unsigned level = table_at(machine, parent)->level;
    struct frame *frame = target_of(machine, entry, level);
    add_bits(machine, parent, bits_of(entry));
    if (!frame || frame->state < FRAME_TEXT) // the rules on tables object to that
        return;
    uint32_t child = follow_table(machine, frame, level - 1);
    add_link(machine, child, parent, index);
    add_bits(machine, parent, table_at(machine, child)->bits);
}

// Returns the table's number. A new one is read, and all that it leads to is followed too.
static uint32_t follow_table(struct machine *machine, struct frame *frame, unsigned level)
{
    struct tlb_graph *graph = &machine->tlb->graph;
    uint32_t number = find_table(machine, frame, level);
    if (number)
        return number;
    number = graph->spare_table;
    if (number) {
        graph->spare_table = table_at(machine, number)->next;
    } else {
        (void)VECTOR_PUSH(&graph->tables);
        number = graph->tables.count;
    }
    *table_at(machine, number) = (struct tlb_table){frame, frame->tlb_table, .level = level};
    ram_touch(&machine->ram, frame);
    frame->tlb_table = number;
    if (machine->ram.hooks.watch_stores)
        machine->ram.hooks.watch_stores(machine->ram.hooks.context, frame);

    unsigned per_line = entries_per_line(machine->geometry);
    const uint8_t *bytes = ram_read(&machine->ram, frame, lines_in_use(frame));
    unsigned bits = 0;
    EACH_LINE(line, lines_in_use(frame)) {
        for (unsigned index = line * per_line; index < (line + 1) * per_line; index++) {
            uint64_t entry = entry_in(machine->geometry, bytes, index);
            if (!entry)
                continue;
            bits |= bits_of(entry);
            if (level > 0 && entry_is_pointer(entry))
                follow_entry(machine, number, index, entry);
        }
    }
    add_bits(machine, number, bits);
    return number;
}

static void forget_table(struct machine *machine, struct frame *frame, uint32_t number);

static void unfollow_entry(struct machine *machine, uint32_t parent, unsigned index, uint64_t entry)
{
    unsigned level = table_at(machine, parent)->level;
    struct frame *frame = target_of(machine, entry, level);
    uint32_t child = find_table(machine, frame, level - 1);
    if (!child)
        return;
    uint32_t *place = &table_at(machine, child)->links;
    while (*place &&
           (link_at(machine, *place)->parent != parent || link_at(machine, *place)->index != index))
        place = &link_at(machine, *place)->next;
    if (*place)
        remove_link(machine, place);
    if (!table_at(machine, child)->links)
        forget_table(machine, frame, child);
}

// The ASID that a root's link stands for, unless it has passed to another table since.
static struct asid *holder_of(struct machine *machine, uint32_t root, const struct tlb_link *link)
{
    struct asid *asid = &machine->tlb->harts[link->parent].asids[link->index];
    return asid->table == root ? asid : NULL;
}

static void forget_table(struct machine *machine, struct frame *frame, uint32_t number)
{
    struct tlb_table *table = table_at(machine, number);
    unsigned per_line = entries_per_line(machine->geometry);
    uint64_t lines = table->level > 0 ? lines_in_use(frame) : 0;
    const uint8_t *bytes = ram_read(&machine->ram, frame, lines);
    EACH_LINE(line, lines)
        for (unsigned index = line * per_line; index < (line + 1) * per_line; index++)
            if (entry_in(machine->geometry, bytes, index) & ENTRY_V)
                unfollow_entry(machine, number, index, entry_in(machine->geometry, bytes, index));
    for (; table->links; remove_link(machine, &table->links)) {
        const struct tlb_link *link = link_at(machine, table->links);
        struct asid *holder = is_root(machine, table) ? holder_of(machine, number, link) : NULL;
        if (holder) {
            holder->table = 0;
            tlb_drop_stale(machine, link->parent, link->index);
        }
    }
    ram_touch(&machine->ram, frame);
    uint32_t *place = &frame->tlb_table;
    while (*place != number)
        place = &table_at(machine, *place)->next;
    *place = table->next;
    *table = (struct tlb_table){.next = machine->tlb->graph.spare_table};
    machine->tlb->graph.spare_table = number;
}

void tlb_forget_frame(struct machine *machine, struct frame *frame)
{
    tlb_finish_store(machine);
    while (frame->tlb_table && machine->ram.epoch != EPOCH_TRIAL)
        forget_table(machine, frame, frame->tlb_table);
}

void tlb_forget_idle_roots(struct machine *machine)
{
    tlb_finish_store(machine);
    for (uint32_t number = 1; number <= machine->tlb->graph.tables.count; number++) {
        const struct tlb_table *table = table_at(machine, number);
        bool is_idle = table->frame && is_root(machine, table);
        for (uint32_t link = table->links; is_idle && link; link = link_at(machine, link)->next)
            is_idle = !holder_of(machine, number, link_at(machine, link));
        if (is_idle)
            forget_table(machine, table->frame, number);
    }
}

uint32_t tlb_hold_root(struct machine *machine, struct frame *frame, unsigned hart, unsigned asid)
{
    uint32_t root = follow_table(machine, frame, machine->geometry->levels - 1);
    for (uint32_t *place = &table_at(machine, root)->links; *place;) {
        const struct tlb_link *link = link_at(machine, *place);
        if (link->parent == hart && link->index == asid)
            return root;
        if (holder_of(machine, root, link))
            place = &link_at(machine, *place)->next;
        else
            remove_link(machine, place);
    }
    add_link(machine, root, hart, asid);
    return root;
}

unsigned tlb_harts_behind(struct machine *machine, uint64_t root_address)
{
    unsigned harts = 0;
    tlb_finish_store(machine);
    uint32_t root =
        find_table(machine, ram_frame(&machine->ram, root_address), machine->geometry->levels - 1);
    for (uint32_t number = root ? table_at(machine, root)->links : 0; number;) {
        const struct tlb_link *link = link_at(machine, number);
        if (holder_of(machine, root, link) && machine->tlb->harts[link->parent].stale.count)
            harts |= 1U << link->parent;
        number = link->next;
    }
    return harts;
}

static uint64_t entry_of(struct machine *machine, const struct tlb_table *table, unsigned index)
{
    unsigned size = machine->geometry->entry_bytes;
    return entry_in(machine->geometry,
                    ram_read(&machine->ram, table->frame, lines_of(index * size, size)), index);
}

// Carries a change up every way that leads to the table. `offset` is its address within that table.
static void tell_holders(struct machine *machine, uint32_t number, struct tlb_change *change,
                         uint64_t offset, bool global)
{
    const struct geometry *geometry = machine->geometry;
    const struct tlb_table *table = table_at(machine, number);
    while (!is_root(machine, table) && table->links) {
        // The last way up, which is usually the only one, needs no call.
        for (const struct tlb_link *link = link_at(machine, table->links);;
             link = link_at(machine, link->next)) {
            table = table_at(machine, number = link->parent);
            uint64_t above =
                offset + ((uint64_t)link->index << geometry_shift(geometry, table->level));
            bool inherits = global || (table->bits & ENTRY_G && change->before &&
                                       entry_of(machine, table, link->index) & ENTRY_G);
            if (!link->next) {
                offset = above;
                global = inherits;
                break;
            }
            tell_holders(machine, number, change, above, inherits);
        }
    }
    change->address = geometry_canonical(geometry, offset);
    change->global = global;
    for (uint32_t next = table->links; next; next = link_at(machine, next)->next) {
        const struct tlb_link *link = link_at(machine, next);
        if (holder_of(machine, number, link))
            tlb_add_stale(machine, link->parent, link->index, change);
    }
}

// Whether a hart that still holds `before` could act otherwise than one that reads `after`. A and D
// matter only where a clear one traps.
static bool differs(const struct machine *machine, uint64_t before, uint64_t after)
{
    uint64_t marks = ENTRY_A | ENTRY_D, ignored = SOFTWARE_BITS | marks;
    return (before ^ after) & ~ignored || (machine->strict && after & ~before & marks);
}

static void change_entry(struct machine *machine, uint32_t number, unsigned index, uint64_t before,
                         uint64_t after)
{
    unsigned level = table_at(machine, number)->level;
    before = tlb_is_usable(machine, before, level) ? before : 0;
    after = tlb_is_usable(machine, after, level) ? after : 0;
    struct tlb_change change = {
        .before = before, .after = after, .level = level, .site = machine->tlb->store.site};
    if (differs(machine, before, after))
        tell_holders(machine, number, &change,
                     (uint64_t)index << geometry_shift(machine->geometry, level), before & ENTRY_G);
    if (entry_is_pointer(before))
        unfollow_entry(machine, number, index, before);
    if (entry_is_pointer(after))
        follow_entry(machine, number, index, after);
    else if (bits_of(after) & ~table_at(machine, number)->bits)
        add_bits(machine, number, bits_of(after));
}

void tlb_apply_store(struct machine *machine)
{
    struct tlb *tlb = machine->tlb;
    struct frame *frame = machine->storing_to;
    const uint8_t *bytes = ram_read(&machine->ram, frame, tlb->store.lines);
    machine->storing_to = NULL;
    for (unsigned i = 0; i < tlb->store.count; i++) {
        unsigned index = tlb->store.first + i;
        uint64_t before = tlb->store.before[i], after = entry_in(machine->geometry, bytes, index);
        if (before == after || !((before | after) & ENTRY_V) || !frame->tlb_table)
            continue;
        // A table that points to itself is one at several levels, and this store may change which.
        unsigned levels = 0;
        for (uint32_t number = frame->tlb_table; number; number = table_at(machine, number)->next)
            levels |= 1U << table_at(machine, number)->level;
        for (; levels; levels &= levels - 1) {
            uint32_t number = find_table(machine, frame, __builtin_ctz(levels));
            if (number)
                change_entry(machine, number, index, before, after);
        }
    }
}

void tlb_begin_store(struct machine *machine, struct frame *frame, size_t offset, size_t length,
                     site_t site)
{
    struct tlb *tlb = machine->tlb;
    const struct allocator_call *allocator = &machine->hart->allocator;
    tlb_finish_store(machine);
    // What the allocator writes to a table that it takes back is not meant as entries. The pointer
    // to that table is what a hart may hold, and the store that removes it is seen.
    if (allocator->releasing && ram_address(&machine->ram, frame) == allocator->release.start)
        tlb_forget_frame(machine, frame);
    if (!frame->tlb_table || machine->ram.epoch == EPOCH_TRIAL)
        return;
    unsigned shift = machine->geometry->entry_bytes == sizeof(uint64_t) ? 3 : 2;
    unsigned first = offset >> shift, count = ((offset + length - 1) >> shift) - first + 1;
    const uint8_t *bytes = ram_read(&machine->ram, frame, lines_of(offset, length));
    for (unsigned i = 0; i < count; i++)
        tlb->store.before[i] = entry_in(machine->geometry, bytes, first + i);
    machine->storing_to = frame;
    tlb->store.lines = lines_of(offset, length);
    tlb->store.first = first;
    tlb->store.count = count;
    tlb->store.site = site;
}

static void list_global_page(struct machine *machine, const struct tlb_change *change)
{
    struct tlb_hart *hart = tlb_running(machine);
    VECTOR_EACH(stale, &hart->stale)
        if (stale->change.global && stale->change.address == change->address &&
            stale->change.before == change->before)
            return;
    tlb_add_stale(machine, machine->hart->id, tlb_current_asid(machine, hart), change);
}

// Returns how many more pages may be listed.
static unsigned list_global_below(struct machine *machine, uint32_t number, uint64_t base,
                                  bool inherits, unsigned room)
{
    const struct tlb_table table = *table_at(machine, number);
    unsigned per_line = entries_per_line(machine->geometry);
    if (!(table.bits & ENTRY_U) || !(inherits || table.bits & ENTRY_G))
        return room;
    EACH_LINE(line, lines_in_use(table.frame)) {
        for (unsigned index = line * per_line; room && index < (line + 1) * per_line; index++) {
            uint64_t entry = entry_of(machine, &table, index);
            uint64_t address = geometry_canonical(
                machine->geometry, base + index * geometry_span(machine->geometry, table.level));
            bool global = inherits || entry & ENTRY_G;
            uint32_t child =
                find_table(machine, target_of(machine, entry, table.level), table.level - 1U);
            if (child) {
                room = list_global_below(machine, child, address, global, room);
            } else if (global && entry_user_rights(entry)) {
                site_t site = journal_writer(&machine->journal, table.frame,
                                             index * machine->geometry->entry_bytes, JOURNAL_NOW);
                list_global_page(
                    machine, &(struct tlb_change){address, entry, entry, table.level, true, site});
                room--;
            }
        }
    }
    return room;
}

void tlb_list_global_pages(struct machine *machine)
{
    unsigned asid = tlb_current_asid(machine, tlb_running(machine));
    uint32_t root = tlb_asid(machine, machine->hart->id, asid)->table;
    if (root && table_at(machine, root)->bits & ENTRY_G)
        list_global_below(machine, root, 0, false, GLOBAL_PAGE_LIMIT);
}
