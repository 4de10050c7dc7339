// The cache of translations, and what keeps it true to the page tables.
#include "machine/cpu/state.h"

#include <string.h>

enum {
    WORD_BYTES = 4,
    WORDS_PER_LINE = (1 << CPU_LINE_SHIFT) / WORD_BYTES,
};

enum cpu_privilege cpu_privilege_for(const struct cpu_hart *hart, enum access access)
{
    if (hart->privilege == CPU_MACHINE && access != ACCESS_FETCH && hart->mstatus & CPU_STATUS_MPRV)
        return (hart->mstatus & CPU_STATUS_MPP) >> CPU_STATUS_MPP_SHIFT;
    return hart->privilege;
}

static void empty_slots(struct cpu_view *view, unsigned first, unsigned stride)
{
    for (unsigned i = first; i < CPU_SLOTS; i += stride)
        view->loads[i].page = view->stores[i].page = view->fetches[i].page = CPU_NO_PAGE;
}

static void drop_view(struct cpu *cpu, struct cpu_view *view)
{
    VECTOR_EACH(slot, &view->filled)
        **slot = (struct cpu_slot){.page = CPU_NO_PAGE};
    VECTOR_EACH(item, &view->tables) {
        struct cpu_frame *table = *item;
        table->walkers &= ~view->bit;
        if (table->walkers)
            continue;
        memset(table->walked_words, 0, sizeof table->walked_words);
        table->walked_lines = 0;
        table->is_upper_table = false;
        cpu_refresh_frame(cpu, table);
    }
    view->filled.count = view->tables.count = 0;
    view->drops++;
    cpu->disturbed = true;
}

void cpu_drop_views(struct cpu *cpu, uint64_t views)
{
    for (; views; views &= views - 1) {
        struct cpu_view *view = cpu->views[__builtin_ctzll(views)].view;
        if (view)
            drop_view(cpu, view);
    }
}

static bool is_for(const struct cpu_view_key *key, uint64_t satp, uint64_t mode)
{
    return key->satp == satp && key->mode == mode && key->used;
}

// If the hart has no such view, it replaces the one that has been idle the longest.
__attribute__((noinline)) static struct cpu_view_key *find_view(struct cpu *cpu, uint64_t satp,
                                                                uint64_t mode)
{
    struct cpu_view_key *keys = &cpu->views[cpu->hart_index * CPU_VIEWS_PER_HART], *oldest = keys;
    for (struct cpu_view_key *key = keys; key < keys + CPU_VIEWS_PER_HART; key++) {
        if (is_for(key, satp, mode))
            return key;
        if (key->used < oldest->used)
            oldest = key;
    }
    if (!oldest->view) {
        oldest->view = memory_zeroed(1, sizeof *oldest->view);
        oldest->view->bit = UINT64_C(1) << (oldest - cpu->views);
        empty_slots(oldest->view, 0, 1);
    }
    drop_view(cpu, oldest->view);
    oldest->satp = satp;
    oldest->mode = mode;
    return oldest;
}

static uint64_t mode_below_machine(const struct cpu_hart *hart, enum cpu_privilege privilege)
{
    uint64_t switches = CPU_STATUS_MXR | (privilege == CPU_SUPERVISOR ? CPU_STATUS_SUM : 0);
    return privilege | (hart->mstatus & switches);
}

struct cpu_view *cpu_view_for(struct cpu *cpu, enum access access)
{
    const struct cpu_hart *hart = cpu->hart;
    uint64_t mode = cpu_privilege_for(hart, access), satp = 0;
    if (mode != CPU_MACHINE) {
        satp = hart->satp;
        mode = mode_below_machine(hart, mode);
    }
    struct cpu_view_key **last = &cpu->last_view[cpu->hart_index];
    if (!is_for(*last, satp, mode)) {
        *last = find_view(cpu, satp, mode);
        (*last)->used = ++cpu->view_clock;
    }
    return (*last)->view;
}

struct cpu_slot *cpu_slot_for(struct cpu_view *view, enum access access, uint64_t address)
{
    struct cpu_slot *slots = access == ACCESS_LOAD    ? view->loads
                             : access == ACCESS_STORE ? view->stores
                                                      : view->fetches;
    return &slots[cpu_slot_index(address)];
}

bool cpu_recall(const struct cpu *cpu, unsigned hart, uint64_t address, enum access access,
                uint64_t *physical)
{
    const struct cpu_hart *state = &cpu->harts[hart];
    const struct cpu_view_key *key = cpu->last_view[hart];
    if (!is_for(key, state->satp, mode_below_machine(state, state->privilege)))
        return false;
    uint64_t page = frame_down(cpu_signed(cpu, address));
    const struct cpu_slot *slot = cpu_slot_for(key->view, access, page);
    if (slot->page != page && access == ACCESS_LOAD) // what may be written may be read
        slot = cpu_slot_for(key->view, ACCESS_STORE, page);
    if (slot->page != page || state->privilege == CPU_MACHINE)
        return false;
    *physical = slot->frame->physical + frame_offset(address);
    return true;
}

void cpu_fill_slot(struct cpu_view *view, enum access access, uint64_t page,
                   struct cpu_frame *frame)
{
    struct cpu_slot *slot = cpu_slot_for(view, access, page);
    if (!slot->frame)
        *VECTOR_PUSH(&view->filled) = slot;
    *slot = (struct cpu_slot){page, (uintptr_t)frame->bytes - page, frame};
}

static uint16_t word_bit(unsigned offset)
{
    return 1 << offset / WORD_BYTES % WORDS_PER_LINE;
}

void cpu_depend_on_entry(struct cpu *cpu, struct cpu_view *view, struct cpu_frame *table,
                         unsigned offset, bool is_upper)
{
    if (!(table->walkers & view->bit))
        *VECTOR_PUSH(&view->tables) = table;
    table->walkers |= view->bit;
    table->is_upper_table |= is_upper;
    table->walked_words[cpu_line(offset)] |= word_bit(offset);
    if (table->walked_lines & cpu_lines(offset, 1))
        return;
    table->walked_lines |= cpu_lines(offset, 1);
    cpu_refresh_frame(cpu, table);
}

// An entry of a last-level table maps one page, whose number ends in the entry's index. That leaves
// only a slot or two of each view where its translation can be.
static void forget_leaf(struct cpu *cpu, struct cpu_frame *table, unsigned offset)
{
    unsigned entry_bytes = cpu->options.xlen / 8;
    for (uint64_t views = table->walkers; views; views &= views - 1)
        empty_slots(cpu->views[__builtin_ctzll(views)].view, offset / entry_bytes,
                    FRAME_SIZE / entry_bytes);
    table->walked_words[cpu_line(offset)] &= ~word_bit(offset);
    if (!table->walked_words[cpu_line(offset)])
        table->walked_lines &= ~cpu_lines(offset, 1);
    cpu->disturbed = true;
}

void cpu_table_written(struct cpu *cpu, struct cpu_frame *table, unsigned offset, unsigned bytes)
{
    unsigned entry_bytes = cpu->options.xlen / 8;
    for (unsigned entry = offset & ~(entry_bytes - 1); entry < offset + bytes;
         entry += entry_bytes) {
        if (!(table->walked_words[cpu_line(entry)] & word_bit(entry)))
            continue;
        if (table->is_upper_table) {
            cpu_drop_views(cpu, table->walkers);
            return;
        }
        forget_leaf(cpu, table, entry);
    }
}

// The places are freed too, so that what is cached from here on does not depend on what went
// before.
void cpu_forget_translations(struct cpu *cpu, unsigned hart)
{
    struct cpu_view_key *keys = &cpu->views[hart * CPU_VIEWS_PER_HART];
    for (struct cpu_view_key *key = keys; key < keys + CPU_VIEWS_PER_HART; key++) {
        if (key->used)
            drop_view(cpu, key->view);
        key->used = 0;
    }
}

void cpu_follow_pmp(struct cpu *cpu, unsigned hart)
{
    const struct cpu_pmp *now = &cpu->harts[hart].pmp;
    struct cpu_pmp *viewed = &cpu->viewed_pmp[hart];
    if (now->enforced == viewed->enforced &&
        memcmp(now->config, viewed->config, sizeof now->config) == 0 &&
        memcmp(now->address, viewed->address, sizeof now->address) == 0)
        return;
    *viewed = *now;
    cpu_forget_translations(cpu, hart);
}

void cpu_free_views(struct cpu *cpu)
{
    for (size_t i = 0; i < COUNT_OF(cpu->views); i++) {
        struct cpu_view *view = cpu->views[i].view;
        if (!view)
            continue;
        VECTOR_FREE(&view->filled);
        VECTOR_FREE(&view->tables);
        free(view);
    }
}
