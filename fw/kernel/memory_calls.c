// The system calls on a process's memory.
#include "call.h"
#include "file.h"

intptr_t call_sbrk(struct call *call)
{
    uaddr_t old_end;
    bool lazy = call->arguments[1] == SBRK_LAZY;
    enum vm_status status = thread_sbrk(call->thread, (intptr_t)call->arguments[0], lazy, &old_end);
    return status == VM_OK ? (intptr_t)old_end.value : FAILED;
}

intptr_t call_protect(struct call *call)
{
    enum vm_status status = thread_protect(call->thread, uaddr(call->arguments[0]),
                                           call->arguments[1], call->arguments[2]);
    return status == VM_OK ? 0 : FAILED;
}

// A page that allows anything can also be read.
static unsigned permissions_for(unsigned protection)
{
    return (protection ? PTE_R : 0) | (protection & PROT_WRITE ? PTE_W : 0) |
           (protection & PROT_EXEC ? PTE_X : 0);
}

intptr_t call_mmap(struct call *call)
{
    unsigned protection = call->arguments[2], flags = call->arguments[3];
    unsigned sharing = flags & ~MAP_ANONYMOUS;
    struct mapping_request request = {.size = call->arguments[1],
                                      .permissions = permissions_for(protection),
                                      .shared = sharing == MAP_SHARED,
                                      .offset = call->arguments[5]};
    if (protection & ~(PROT_READ | PROT_WRITE | PROT_EXEC) ||
        (sharing != MAP_SHARED && sharing != MAP_PRIVATE))
        return FAILED;
    if (!(flags & MAP_ANONYMOUS) &&
        !file_for_mapping(call_file(call, (unsigned)call->arguments[4]), &request))
        return FAILED;
    uaddr_t address;
    return thread_mmap(call->thread, &request, &address) == VM_OK ? (intptr_t)address.value
                                                                  : FAILED;
}

intptr_t call_munmap(struct call *call)
{
    enum vm_status status =
        thread_munmap(call->thread, uaddr(call->arguments[0]), call->arguments[1]);
    return status == VM_OK ? 0 : FAILED;
}

static bool find_leaf(const struct table *table, uint64_t from, struct mapping *found)
{
    for (struct slot slot; walk_next(table, from, paging.maxva, &slot); from = slot_end(&slot)) {
        pte_t entry = slot_read(&slot);
        *found = (struct mapping){slot.start.value, pte_address(entry).value,
                                  level_span(slot.level), entry & ((1U << PTE_FLAG_BITS) - 1)};
        if (entry & PTE_V)
            return true;
    }
    return false;
}

intptr_t call_mapping(struct call *call)
{
    struct mapping found;
    bool exists = find_leaf(&thread_lock(call->thread)->table, call->arguments[0], &found);
    thread_unlock(call->thread);
    uaddr_t to = uaddr(call->arguments[1]);
    return exists && thread_copyout(call->thread, to, &found, sizeof found) == VM_OK ? 0 : FAILED;
}
