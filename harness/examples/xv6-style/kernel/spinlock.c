#include "defs.h"

void push_off(void)
{
    int were_on = interrupts_off();
    struct cpu *cpu = mycpu();
    if (cpu->depth++ == 0)
        cpu->had_interrupts = were_on;
}

void pop_off(void)
{
    struct cpu *cpu = mycpu();
    if (--cpu->depth == 0 && cpu->had_interrupts)
        interrupts_on();
}

void acquire(struct spinlock *lock)
{
    push_off();
    while (__sync_lock_test_and_set(&lock->locked, 1))
        continue;
    lock->holder = cpuid() + 1;
}

void release(struct spinlock *lock)
{
    if (lock->holder != cpuid() + 1)
        panic("not the lock's holder");
    lock->holder = 0;
    __sync_lock_release(&lock->locked);
    pop_off();
}
