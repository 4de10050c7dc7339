// mprotect, for mappings and for pages below the break. The caller holds the memory lock.
#include "defs.h"

// Whether mappings cover the range without a gap, and all may have the permissions.
static int mappings_allow(struct space *space, uint64 start, uint64 limit, int permissions)
{
    for (struct mapping *mapping; start < limit; start = mapping->limit) {
        mapping = mapping_find(space, start, start + PGSIZE);
        if (!mapping || (permissions & PTE_W && !mapping->may_write))
            return 0;
    }
    return 1;
}

static int has_room_to_cut(struct space *space, uint64 start, uint64 limit)
{
    int cuts = !!mapping_find(space, start, start) + !!mapping_find(space, limit, limit);
    return space->mapping_count + cuts <= NMAP;
}

// Below the break, only a page's entry can hold its permissions. So each must have one.
static int fill_entries(struct proc *process, uint64 page, uint64 limit)
{
    for (; page < limit; page += PGSIZE) {
        pte_t *entry = walk(process->pagetable, page, 0);
        if ((!entry || !*entry) && !space_fault(process, page, PTE_R))
            return 0;
    }
    return 1;
}

// A private frame that was not writable may be another process's too, which its first store finds
// out. A page that allows nothing is one that only the kernel may read.
static void protect_range(pagetable_t table, uint64 page, uint64 limit, int permissions,
                          int is_shared)
{
    for (pte_t *entry; (entry = next_page(table, &page, limit)); page += PGSIZE) {
        int flags = permissions ? permissions | PTE_U : PTE_R;
        if (flags & PTE_W && !is_shared && !(*entry & PTE_W))
            flags ^= PTE_W | PTE_COW;
        *entry = (*entry & ~(PTE_R | PTE_W | PTE_X | PTE_U | PTE_COW)) | flags;
    }
}

static void protect_mappings(struct proc *process, uint64 start, uint64 limit, int permissions)
{
    mapping_cut(process->space, start);
    mapping_cut(process->space, limit);
    for (struct mapping *mapping; start < limit; start = mapping->limit) {
        mapping = mapping_find(process->space, start, start + PGSIZE);
        protect_range(process->pagetable, start, mapping->limit, permissions, mapping->is_shared);
        mapping_write_back(mapping);
        mapping->permissions = permissions;
    }
}

// mprotect(address, length, protection). If it fails, no permission has changed.
uint64 sys_mprotect(void)
{
    struct proc *process = myproc();
    uint64 start = process->trapframe->a0, length = process->trapframe->a1;
    int permissions = permissions_for((int)process->trapframe->a2);
    if (!is_page_range(start, length) || permissions < 0)
        return -1;
    if (length == 0)
        return 0;
    uint64 limit = start + PGROUNDUP(length), heap_end = PGROUNDUP(process->sz);
    uint64 border = heap_end < start ? start : heap_end > limit ? limit : heap_end;
    if (!mappings_allow(process->space, border, limit, permissions) ||
        !has_room_to_cut(process->space, border, limit) || !fill_entries(process, start, border))
        return -1;
    protect_range(process->pagetable, start, border, permissions, 0);
    protect_mappings(process, border, limit, permissions);
    return 0;
}
