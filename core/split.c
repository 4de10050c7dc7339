// Cuts superpages and large placeholders at the edges of a range.
#include "kalloc.h"
#include "vm.h"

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

void split_cancel(struct split *split)
{
    while (split->count)
        kfree(split->pages[--split->count]);
}

enum vm_status split_prepare(const struct table *table, uint64_t from, uint64_t to,
                             struct split *split)
{
    unsigned needed = pages_needed(table, from, 0) + pages_needed(table, to, from);
    split->from = from;
    split->to = to;
    for (split->count = 0; split->count < needed; split->count++) {
        split->pages[split->count] = kalloc();
        if (!split->pages[split->count].value) {
            split_cancel(split);
            return VM_NO_MEMORY;
        }
    }
    return VM_OK;
}

void split_commit(struct table *table, struct split *split)
{
    struct slot slot;
    while (split->count &&
           (cuts_entry(table, split->from, &slot) || cuts_entry(table, split->to, &slot)))
        slot_split(table, &slot, split->pages[--split->count]);
}

enum vm_status split_edges(struct table *table, uint64_t from, uint64_t to)
{
    if (from == to)
        return VM_OK;
    struct split split;
    enum vm_status status = split_prepare(table, from, to, &split);
    if (status == VM_OK)
        split_commit(table, &split);
    return status;
}
