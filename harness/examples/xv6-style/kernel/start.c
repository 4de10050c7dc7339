// Machine mode: it readies the hart and the devices, and enters main in supervisor mode. After that
// only doorbell.S runs in it. vmfuzz's host back end replaces this file.
#include "defs.h"

#define PMP_WHOLE_MEMORY (-1UL >> 10)
#define PMP_OPEN_RANGE 0x1fUL // a naturally aligned range, to read, write and execute
#define EVERY_CAUSE 0xffffUL
#define TIMER_AND_DEVICES (1UL << 5 | 1UL << 9)
#define DOORBELL_IN_BOTH_MODES (1UL << 1 | 1UL << 3)
#define COUNTER_TIME 2UL
#define SUPERVISOR_HAS_TIMER (1UL << 63)
#define RETURN_TO_SUPERVISOR (1UL << 11)

int main(void);

void start(void)
{
    csr_write(pmpaddr0, PMP_WHOLE_MEMORY);
    csr_write(pmpcfg0, PMP_OPEN_RANGE);
    csr_write(satp, 0UL);

    csr_write(medeleg, EVERY_CAUSE);
    csr_write(mideleg, EVERY_CAUSE);
    csr_write(mie, TIMER_AND_DEVICES);
    if (SHARED_TABLES) {
        csr_write(mscratch, &DOORBELLS[cpuid()]);
        csr_write(mtvec, doorbell);
        csr_write(mie, TIMER_AND_DEVICES | DOORBELL_IN_BOTH_MODES);
    }

    csr_write(mcounteren, COUNTER_TIME);
    csr_write(0x30a, SUPERVISOR_HAS_TIMER); // menvcfg, which older assemblers do not know
    clock_arm();

    plic_start();
    if (cpuid() == 0) {
        console_start();
        disk_start();
    }

    // This also leaves interrupts and floating point off.
    csr_write(mstatus, RETURN_TO_SUPERVISOR);
    csr_write(mepc, main);
    asm volatile("mret" ::: "memory");
}
