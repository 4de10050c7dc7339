// Cuts superpages and large placeholders at the edges of a range.
#include "kalloc.h"
#include "vm.h"

enum {
    MOST_SPLITS = 2 * 4, // two edges, and Sv57 has four levels above the last
};

// Whether the edge lies inside a leaf or placeholder, and if so which.
static bool cuts_entry(const struct table *table, uint64_t edge, struct slot *slot)
{
    if (edge == table->limit)
        return false;
    *slot = walk(table, uaddr(edge));
    return slot_read(slot) && slot->start.value != edge;
}

// The table pages that a cut at `edge` needs, after one at `earlier`. A cut at 0 is no cut.
static unsigned pages_needed(const struct table *table, uint64_t edge, uint64_t earlier)
{
    struct slot slot;
    if (!cuts_entry(table, edge, &slot))
        return 0;
    unsigned count = 0;
    for (unsigned level = slot.level; level_offset(edge, level); level--) {
        bool already_split = level_offset(earlier, level) && (edge ^ earlier) < level_span(level);
        count += !already_split;
    }
    return count;
}

enum vm_status split_edges(struct table *table, uint64_t from, uint64_t to)
{
    if (from == to)
        return VM_OK;
    paddr_t pages[MOST_SPLITS] = {0};
    unsigned needed = pages_needed(table, from, 0) + pages_needed(table, to, from);
    for (unsigned taken = 0; taken < needed; taken++) {
        pages[taken] = kalloc();
        if (!pages[taken].value) {
            while (taken--)
                kfree(pages[taken]);
            return VM_NO_MEMORY;
        }
    }
    struct slot slot;
    while (needed && (cuts_entry(table, from, &slot) || cuts_entry(table, to, &slot)))
        slot_split(table, &slot, pages[--needed]);
    return VM_OK;
}
