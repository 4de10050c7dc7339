// The serial port and the power switch. Neither takes a lock.
#pragma once

#include <stddef.h>
#include <stdint.h>

// They start as the virt machine has them, so that a bad device tree can be reported.
extern uintptr_t uart_address, finisher_address;

void uart_write(const char *bytes, size_t length);

// The next byte typed, or -1.
int uart_read(void);

// Ends QEMU with this exit status.
_Noreturn void power_off(uint8_t status);
