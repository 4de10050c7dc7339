#include "space.h"

#include "kalloc.h"
#include "kvm.h"
#include "mmap.h"

static enum vm_status map_trap_pages(struct space *space)
{
    enum vm_status status =
        mappages(&space->table, TRAMPOLINE, PAGE_SIZE, trampoline_frame, PTE_R | PTE_X);
    if (status != VM_OK)
        return status;
    return mappages(&space->table, TRAPFRAME, PAGE_SIZE, space->trapframe,
                    PTE_R | PTE_W | PTE_OWNED);
}

static enum vm_status create_around(struct space *space, paddr_t trapframe)
{
    enum vm_status status = uvmcreate(&space->table);
    if (status != VM_OK)
        return status;
    space->end = uaddr(0);
    space->trapframe = trapframe;
    status = map_trap_pages(space);
    if (status != VM_OK)
        space_exit(space);
    return status;
}

enum vm_status space_create(struct space *space, paddr_t trapframe)
{
    if (trapframe.value)
        return create_around(space, trapframe);
    trapframe = kalloc();
    if (!trapframe.value)
        return VM_NO_MEMORY;
    memset(frame_pointer(trapframe), 0, PAGE_SIZE);
    enum vm_status status = create_around(space, trapframe);
    kfree(trapframe); // the mapping holds a reference of its own
    return status;
}

// All that the user may touch lies below it, and no trapframe does.
static uaddr_t user_end(const struct space *space)
{
    return space->table.mappings.value ? MAPPING_TOP : uaddr(page_up(space->end.value));
}

static enum vm_status copy_memory(struct space *parent, struct space *child)
{
    if (parent->table.mappings.value) {
        child->table.mappings = mappings_copy(parent->table.mappings);
        if (!child->table.mappings.value)
            return VM_NO_MEMORY;
    }
    return uvmcopy(&parent->table, &child->table, user_end(parent));
}

enum vm_status space_fork(struct space *parent, struct space *child)
{
    enum vm_status status = space_create(child, paddr(0));
    if (status != VM_OK)
        return status;
    status = copy_memory(parent, child);
    if (status != VM_OK) {
        space_exit(child);
        return status;
    }
    child->end = parent->end;
    memcpy(frame_pointer(child->trapframe), frame_pointer(parent->trapframe), PAGE_SIZE);
    return VM_OK;
}

enum vm_status space_sbrk(struct space *space, int64_t change, bool lazy)
{
    uaddr_t end = uaddr_add(space->end, change);
    if (end.value > TRAPFRAME.value) // a break below 0 wraps around to here
        return VM_INVALID;
    enum vm_status status;
    if (change < 0)
        status = uvmdealloc(&space->table, space->end, end);
    else if (lazy)
        status = uvmreserve(&space->table, space->end, end, PTE_R | PTE_W);
    else
        status = uvmalloc(&space->table, space->end, end, PTE_R | PTE_W);
    if (status == VM_OK)
        space->end = end;
    return status;
}

enum vm_status space_protect(struct space *space, uaddr_t address, uint64_t size,
                             unsigned permissions)
{
    uint64_t end = user_end(space).value;
    if (address.value > end || size > end - address.value)
        return VM_BAD_ADDRESS;
    if (permissions & PTE_W &&
        mappings_forbid_writing(space->table.mappings, address.value, address.value + size))
        return VM_DENIED;
    return uvmprotect(&space->table, address, size, permissions);
}

enum vm_status space_fault(struct space *space, uaddr_t address, unsigned access)
{
    return uvmfault(&space->table, address, access);
}

void space_exit(struct space *space)
{
    paddr_t mappings = space->table.mappings;
    uvmfree(&space->table);
    if (mappings.value)
        mappings_free(mappings);
    *space = (struct space){0};
}
