// Interrupts, the clock, and traps in the kernel itself.
#include "defs.h"

#define DOORBELL_INTERRUPT (SCAUSE_INTERRUPT | 1)
#define TIMER_INTERRUPT (SCAUSE_INTERRUPT | 5)
#define TICK 100000 // 10 ms, by the machine's clock of 10 MHz

static struct spinlock clock_lock; // also the channel of those who wait for a tick

void clock_arm(void)
{
    csr_write(0x14d, csr_read(time) + TICK); // stimecmp, which older assemblers do not know
}

uint64 clock_ticks(void)
{
    return csr_read(time) / TICK;
}

// Returns -1 if the process is killed first.
int clock_wait(int ticks)
{
    uint64 deadline = clock_ticks() + (ticks > 0 ? ticks : 0);
    int result = 0;
    acquire(&clock_lock);
    while (result == 0 && clock_ticks() < deadline)
        result = sleep_unless_killed(&clock_lock, &clock_lock);
    release(&clock_lock);
    return result;
}

// A tick ends the turn of the running process, so this may return on another hart.
void serve_interrupt(uint64 cause)
{
    if (cause == DOORBELL_INTERRUPT) {
        asm volatile("csrci sip, 2"); // it only had to bring this hart out of user mode
        return;
    }
    if (cause != TIMER_INTERRUPT) {
        plic_serve();
        return;
    }
    clock_arm();
    acquire(&clock_lock);
    wakeup(&clock_lock);
    release(&clock_lock);
    if (myproc())
        yield();
}

void kerneltrap(void)
{
    // Other threads take traps while this one waits for its next turn.
    uint64 pc = csr_read(sepc), status = csr_read(sstatus);
    serve_interrupt(csr_read(scause));
    csr_write(sepc, pc);
    csr_write(sstatus, status);
}

void kernelfault(void)
{
    printf("trap %ld at pc 0x%lx, address 0x%lx\n", csr_read(scause), csr_read(sepc),
           csr_read(stval));
    panic("a fault in the kernel");
}
