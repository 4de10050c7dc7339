// Threads: processes with one space and one table between them. Each has its own id, parent, copies
// of the descriptors, and trapframe. Callers hold the memory lock.
#include "defs.h"

// clone(stack)
uint64 sys_clone(void)
{
    struct proc *parent = myproc();
    uint64 stack = parent->trapframe->a0;
    struct proc *child = stack ? allocproc() : NULL;
    if (!child)
        return -1;
    proc_freepagetable(child->pagetable, 0);
    child->pagetable = parent->pagetable;
    child->sz = parent->sz;
    child->space = parent->space;
    child->space->users++;

    // There is a page for every process, and all share the trampoline's table, so this cannot fail.
    uint64 page = TRAPFRAME;
    while (*walk(child->pagetable, page, 0))
        page -= PGSIZE;
    mappages(child->pagetable, page, PGSIZE, (uint64)child->trapframe, PTE_R | PTE_W);
    child->trapframe_address = page;
    return start_child(parent, child, stack);
}

// Leaves the table to the other threads.
void thread_detach(struct proc *thread)
{
    stop_users(thread->space);
    uvmunmap(thread->pagetable, thread->trapframe_address, 1, 0);
    thread->pagetable = NULL;
    thread->sz = 0;
}

void thread_share_break(struct proc *thread)
{
    for (struct proc *other = proc; other < proc + NPROC; other++)
        if (other->space == thread->space)
            other->sz = thread->sz;
}
