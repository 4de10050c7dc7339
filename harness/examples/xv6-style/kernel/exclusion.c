// With SWAP or THREADS, a table is not one process's alone. Two rules keep it sound:
//
// - The kernel reads or changes a process's table, or uses a frame that it maps, only under the
//   memory lock. There is one for all tables, since an eviction reaches from one into another.
// - A table changes only while no hart runs on it. The trampoline fences on every way into and out
//   of user mode, so to bring a hart into the kernel is also to fence it.
#include "defs.h"

static struct spinlock guard;
static struct proc *holder;
static int depth;
// Waiters go in turn. Otherwise one that swaps without pause could starve the others.
static uint tickets, served;

// Its holder may sleep, and may take it again.
int lock_memory(void)
{
    acquire(&guard);
    if (holder != myproc()) {
        for (uint ticket = tickets++; ticket != served;)
            sleep(&served, &guard);
        holder = myproc();
    }
    depth++;
    release(&guard);
    return 1;
}

void unlock_memory(const int *held)
{
    (void)held;
    acquire(&guard);
    if (--depth == 0) {
        holder = NULL;
        if (++served != tickets)
            wakeup(&served);
    }
    release(&guard);
}

// With the memory lock. When it returns, no user of the space is in user mode, and none enters it
// until the lock is free.
void stop_users(struct space *space)
{
    __atomic_store_n(&space->stopped, 1, __ATOMIC_SEQ_CST);
    for (struct proc *user = proc; user < proc + NPROC; user++) {
        int hart = user->space == space ? __atomic_load_n(&user->user_hart, __ATOMIC_SEQ_CST) : 0;
        if (!hart)
            continue;
        device_fence();
        DOORBELLS[hart - 1] = 1;
        while (__atomic_load_n(&user->user_hart, __ATOMIC_SEQ_CST))
            continue;
    }
}

void leave_user_mode(struct proc *process)
{
    __atomic_store_n(&process->user_hart, 0, __ATOMIC_SEQ_CST);
}

// With interrupts off. This and stop_users each write their own word before they read the other's,
// so at least one of them sees the other.
void enter_user_mode(struct proc *process)
{
    __atomic_store_n(&process->user_hart, cpuid() + 1, __ATOMIC_SEQ_CST);
    if (!__atomic_load_n(&process->space->stopped, __ATOMIC_SEQ_CST))
        return;
    leave_user_mode(process);
    HOLD_MEMORY();
    __atomic_store_n(&process->space->stopped, 0, __ATOMIC_SEQ_CST);
    __atomic_store_n(&process->user_hart, cpuid() + 1, __ATOMIC_SEQ_CST);
}
