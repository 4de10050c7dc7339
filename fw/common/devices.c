#include "devices.h"

#include "riscv.h"

enum {
    UART_DATA = 0,
    UART_STATUS = 5,
    UART_HAS_INPUT = 1 << 0,
    UART_HAS_ROOM = 1 << 5,

    FINISHER_PASS = 0x5555,
    FINISHER_FAIL = 0x3333,
};

uintptr_t uart_address = 0x10000000, finisher_address = 0x100000;

static volatile uint8_t *uart(void)
{
    return (volatile uint8_t *)uart_address;
}

static void uart_put(char byte)
{
    while (!(uart()[UART_STATUS] & UART_HAS_ROOM))
        continue;
    uart()[UART_DATA] = byte;
}

void uart_write(const char *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (bytes[i] == '\n')
            uart_put('\r');
        uart_put(bytes[i]);
    }
}

int uart_read(void)
{
    return uart()[UART_STATUS] & UART_HAS_INPUT ? uart()[UART_DATA] : -1;
}

void power_off(uint8_t status)
{
    *(volatile uint32_t *)finisher_address = status ? FINISHER_FAIL | status << 16 : FINISHER_PASS;
    for (;;)
        wait_for_interrupt();
}
