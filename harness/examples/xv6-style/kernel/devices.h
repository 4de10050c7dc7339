// Where QEMU's virt machine has its devices, and the lines on which they interrupt.
#pragma once

#define UART_BASE 0x10000000UL
#define UART_LINE 10

#define DISK_BASE 0x10001000UL
#define DISK_LINE 1

#define DOORBELLS ((volatile unsigned *)0x02000000UL) // one for each hart, to interrupt it

#define PLIC_PRIORITIES 0x0c000000UL
#define PLIC_ENABLES 0x0c002000UL
#define PLIC_CONTEXTS 0x0c200000UL // a page for each; a hart has two

// Orders all accesses to memory and to devices before it with all those after it.
static inline void device_fence(void)
{
    asm volatile("fence" ::: "memory");
}
