#include "thread.h"

#include "kalloc.h"

struct thread thread_first(struct space *space)
{
    return (struct thread){space, space->trapframe, TRAPFRAME};
}

struct space *thread_lock(const struct thread *thread)
{
    hw_lock(&thread->space->lock);
    return thread->space;
}

void thread_unlock(const struct thread *thread)
{
    hw_unlock(&thread->space->lock);
}

static enum vm_status unlock_after(const struct thread *thread, enum vm_status status)
{
    thread_unlock(thread);
    return status;
}

// Address 0 if there is none. A hole below the break will not do, as fork would copy the page.
static uaddr_t free_trapframe_address(const struct space *space)
{
    uint64_t lowest = larger(MAPPING_TOP.value, space->end.value);
    for (uint64_t page = TRAPFRAME.value; page >= lowest; page -= PAGE_SIZE) {
        struct slot slot = walk(&space->table, uaddr(page));
        if (!slot_read(&slot))
            return uaddr(page);
    }
    return uaddr(0);
}

static enum vm_status add_thread(struct space *space, paddr_t original, struct thread *child)
{
    uaddr_t address = free_trapframe_address(space);
    if (!address.value)
        return VM_NO_ROOM;
    paddr_t frame = kalloc();
    if (!frame.value)
        return VM_NO_MEMORY;
    memcpy(frame_pointer(frame), frame_pointer(original), PAGE_SIZE);
    space->table.threaded = true;
    space->clones++;

    // The trampoline's table page has room for it. A hart may have cached the empty entry, and the
    // trampoline could not survive a fault.
    struct slot slot = walk(&space->table, address);
    slot_replace(&space->table, &slot, pte_leaf(frame, PTE_R | PTE_W | PTE_OWNED));
    tlb_fence_page(&space->table, address);
    *child = (struct thread){space, frame, address};
    return VM_OK;
}

enum vm_status thread_clone(const struct thread *parent, struct thread *child)
{
    return unlock_after(parent, add_thread(thread_lock(parent), parent->trapframe, child));
}

bool thread_exit(struct thread *thread)
{
    struct space *space = thread_lock(thread);
    bool is_last = space->clones == 0;
    if (!is_last) {
        space->clones--;
        uvmunmap(&space->table, thread->trapframe_address, 1);
    }
    thread_unlock(thread);
    if (is_last)
        space_exit(space);
    *thread = (struct thread){0};
    return is_last;
}

enum vm_status thread_fork(const struct thread *parent, struct space *child)
{
    struct space *space = thread_lock(parent);
    space->trapframe = parent->trapframe; // the one that space_fork copies
    return unlock_after(parent, space_fork(space, child));
}

enum vm_status thread_sbrk(const struct thread *thread, int64_t change, bool lazy, uaddr_t *old_end)
{
    struct space *space = thread_lock(thread);
    *old_end = space->end;
    return unlock_after(thread, space_sbrk(space, change, lazy));
}

enum vm_status thread_protect(const struct thread *thread, uaddr_t address, uint64_t size,
                              unsigned permissions)
{
    return unlock_after(thread, space_protect(thread_lock(thread), address, size, permissions));
}

enum vm_status thread_mmap(const struct thread *thread, const struct mapping_request *request,
                           uaddr_t *address)
{
    return unlock_after(thread, space_mmap(thread_lock(thread), request, address));
}

enum vm_status thread_munmap(const struct thread *thread, uaddr_t address, uint64_t size)
{
    return unlock_after(thread, space_munmap(thread_lock(thread), address, size));
}

enum vm_status thread_fault(const struct thread *thread, uaddr_t address, unsigned access)
{
    return unlock_after(thread, space_fault(thread_lock(thread), address, access));
}

enum vm_status thread_copyout(const struct thread *thread, uaddr_t to, const void *from,
                              uint64_t length)
{
    return unlock_after(thread, copyout(&thread_lock(thread)->table, to, from, length));
}

enum vm_status thread_copyin(const struct thread *thread, void *to, uaddr_t from, uint64_t length)
{
    return unlock_after(thread, copyin(&thread_lock(thread)->table, to, from, length));
}

enum vm_status thread_copyinstr(const struct thread *thread, char *to, uaddr_t from, uint64_t limit)
{
    return unlock_after(thread, copyinstr(&thread_lock(thread)->table, to, from, limit));
}

struct table_switch thread_switch(const struct thread *thread)
{
    struct table_switch next = uvmswitch(&thread_lock(thread)->table);
    thread_unlock(thread);
    return next;
}
