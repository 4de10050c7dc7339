// Waiting for an event. A channel is any address that the sleeper and the waker agree on. Both hold
// the same spin lock, which guards the condition; a sleeper must test that again when it wakes.
#include "defs.h"

static int doze(void *channel, struct spinlock *lock, int unless_killed)
{
    struct proc *process = myproc();
    acquire(&process->lock);
    if (unless_killed && process->killed) {
        release(&process->lock);
        return -1;
    }

    // The channel is set before a waker can have the lock, so no wakeup is lost.
    __atomic_store_n(&process->channel, channel, __ATOMIC_RELAXED);
    release(lock);
    reschedule(SLEEPING);
    __atomic_store_n(&process->channel, NULL, __ATOMIC_RELAXED);
    release(&process->lock);
    acquire(lock);
    return 0;
}

// For an event that is sure to come. It lets go of the lock while it sleeps.
void sleep(void *channel, struct spinlock *lock)
{
    doze(channel, lock, 0);
}

// For one that may never come. It returns -1 at once if the process has been killed.
int sleep_unless_killed(void *channel, struct spinlock *lock)
{
    return doze(channel, lock, 1);
}

void wakeup(void *channel)
{
    for (struct proc *process = proc; process < proc + NPROC; process++) {
        if (__atomic_load_n(&process->channel, __ATOMIC_RELAXED) != channel)
            continue;
        acquire(&process->lock);
        if (process->state == SLEEPING && process->channel == channel)
            process->state = RUNNABLE;
        release(&process->lock);
    }
}

void acquiresleep(struct sleeplock *lock)
{
    acquire(&lock->guard);
    while (lock->locked) {
        lock->wanted = 1;
        sleep(lock, &lock->guard);
    }
    lock->locked = 1;
    release(&lock->guard);
}

void releasesleep(struct sleeplock *lock)
{
    acquire(&lock->guard);
    if (lock->wanted)
        wakeup(lock);
    lock->locked = lock->wanted = 0;
    release(&lock->guard);
}
