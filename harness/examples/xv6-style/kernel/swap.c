// Swapping. A private page goes to the disk when its space has RESIDENT of them in memory, or when
// anyone finds the allocator empty. Its entry keeps all flags but PTE_V, and names a slot in place
// of a frame. Fork shares slots as it shares frames. The memory lock guards everything here.
#include "defs.h"
#include "fs.h"

#undef kalloc

static short users[SWAP_BLOCKS]; // how many entries name each slot
static int slots_used;

static uint slot_of(pte_t entry)
{
    return PTE2PA(entry) / PGSIZE;
}

// There must be one.
static uint take_slot(void)
{
    static uint slot;
    while (users[slot])
        slot = (slot + 1) % SWAP_BLOCKS;
    users[slot] = 1;
    slots_used++;
    return slot;
}

void swap_share(pte_t entry)
{
    users[slot_of(entry)]++;
}

static void drop_slot(pte_t entry)
{
    if (--users[slot_of(entry)] == 0)
        slots_used--;
}

// That of the running process if this is its table, or else NULL.
static struct resident_set *own_set(pagetable_t table)
{
    struct proc *process = myproc();
    return process->space && table == process->pagetable ? &process->space->resident : NULL;
}

static int is_recent(const struct resident_set *set, uint64 page)
{
    for (int i = 0; i < RECENT; i++)
        if (set->recent[i] == page)
            return 1;
    return 0;
}

// For each fault and copy. The last few pages that they needed stay in memory, so that neither the
// kernel nor one instruction loses a page while it waits for the next. `entry` may be NULL.
void swap_note_use(pagetable_t table, uint64 page, pte_t *entry)
{
    struct resident_set *set = own_set(table);
    if (set && !is_recent(set, page)) {
        memmove(set->recent + 1, set->recent, sizeof set->recent - sizeof *set->recent);
        set->recent[0] = page;
    }
    if (entry && *entry & PTE_V)
        __sync_fetch_and_or(entry, PTE_A); // some CPUs trap and leave this to the kernel
}

static void swap_out(pte_t *entry)
{
    void *frame = (void *)PTE2PA(*entry);
    uint slot = take_slot();
    disk_transfer(1, FS_BLOCKS + slot, frame, PGSIZE);
    *entry = PA2PTE(slot * PGSIZE) | (PTE_FLAGS(*entry) & ~PTE_V);
    kfree(frame);
}

// The hand goes round the set, clearing A bits, and takes the first page whose bit was clear.
static int evict_from(struct proc *process)
{
    struct resident_set *set = &process->space->resident;
    if (slots_used == SWAP_BLOCKS)
        return 0;
    if (disk_blocks() < FS_BLOCKS + SWAP_BLOCKS)
        panic("the disk has no room to swap");
    stop_users(process->space);
    for (int turn = 0; turn < 2 * set->count; turn++) {
        set->hand = (set->hand + 1) % set->count;
        uint64 page = set->pages[set->hand];
        pte_t *entry = walk(process->pagetable, page, 0);
        if (*entry & PTE_A) {
            *entry &= ~PTE_A;
        } else if (!is_recent(set, page)) {
            set->pages[set->hand] = set->pages[--set->count];
            swap_out(entry);
            return 1;
        }
    }
    return 0;
}

// The processes take turns to give up a page.
static int evict_any(void)
{
    static int last;
    for (int turn = 0; turn < NPROC; turn++) {
        last = (last + 1) % NPROC;
        if (proc[last].space && evict_from(&proc[last]))
            return 1;
    }
    return 0;
}

// It may take several evictions, since a frame that fork has shared is free only after the last.
void *kalloc_or_evict(void)
{
    void *frame = kalloc();
    if (frame)
        return frame;
    HOLD_MEMORY();
    while (!frame && evict_any())
        frame = kalloc();
    return frame;
}

// For a private page that has just got a frame. If the disk is full, it keeps that frame for good.
void swap_admit(pagetable_t table, uint64 page)
{
    struct resident_set *set = own_set(table);
    if (set && (set->count < RESIDENT || evict_from(myproc())))
        set->pages[set->count++] = page;
}

int swap_in(pagetable_t table, uint64 page, pte_t *entry)
{
    void *frame = kalloc_or_evict();
    if (!frame)
        return 0;
    disk_transfer(0, FS_BLOCKS + slot_of(*entry), frame, PGSIZE);
    drop_slot(*entry);
    *entry = PA2PTE(frame) | PTE_FLAGS(*entry) | PTE_V | PTE_A;
    swap_admit(table, page);
    return 1;
}

// For a range that is being unmapped. It leaves only the entries that have frames.
void swap_forget(pagetable_t table, uint64 start, uint64 limit)
{
    HOLD_MEMORY();
    struct resident_set *set = own_set(table);
    for (int i = set ? set->count - 1 : -1; i >= 0; i--)
        if (set->pages[i] >= start && set->pages[i] < limit)
            set->pages[i] = set->pages[--set->count];
    for (pte_t *entry; (entry = next_page(table, &start, limit)); start += PGSIZE) {
        if (!(*entry & PTE_V)) {
            drop_slot(*entry);
            *entry = 0;
        }
    }
}
