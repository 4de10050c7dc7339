// The interrupt controller. Each device interrupts every hart, and the first to claim it serves it.
// vmfuzz's host back end replaces this file.
#include "defs.h"

enum {
    ENABLES_SIZE = 0x80 // of one context
};

struct plic_context {
    uint threshold, claim;
};

// That of supervisor mode on this hart.
static uint context_number(void)
{
    return 2 * cpuid() + 1;
}

static volatile struct plic_context *context(void)
{
    return (volatile struct plic_context *)(PLIC_CONTEXTS + context_number() * PGSIZE);
}

// On each hart, before paging is on.
void plic_start(void)
{
    volatile uint *priorities = (volatile uint *)PLIC_PRIORITIES;
    volatile uint *enables = (volatile uint *)(PLIC_ENABLES + context_number() * ENABLES_SIZE);
    priorities[UART_LINE] = 1;
    priorities[DISK_LINE] = 1;
    *enables = 1 << UART_LINE | 1 << DISK_LINE;
    context()->threshold = 0;
}

void plic_serve(void)
{
    uint line = context()->claim;
    if (!line)
        return;
    device_fence();
    if (line == UART_LINE)
        console_interrupt();
    else
        disk_interrupt();
    device_fence();
    context()->claim = line;
}
