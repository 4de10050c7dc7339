// A 16550 on a line of endless speed. Typed bytes wait outside it, so they are never lost, not even
// when the guest clears the FIFO.
#include "machine/devices/parts.h"

#include <string.h>

enum {
    DATA,
    INTERRUPT_ENABLE,
    INTERRUPT_CAUSE, // written, it controls the FIFOs
    LINE_CONTROL,
    MODEM_CONTROL,
    LINE_STATUS,
    MODEM_STATUS,
    SCRATCH,
};

enum {
    ENABLE_RECEIVED = 0x01,
    ENABLE_EMPTIED = 0x02,
    ENABLE_BITS = 0x0f,
    CAUSE_NONE = 0x01,
    CAUSE_EMPTIED = 0x02,
    CAUSE_RECEIVED = 0x04,
    CAUSE_TIMEOUT = 0x0c,
    CAUSE_HAS_FIFO = 0xc0,
    FIFO_ON = 0x01,
    FIFO_CLEAR_OUTPUT = 0x04,
    FIFO_LEVEL_SHIFT = 6,
    LINE_DIVISOR_LATCH = 0x80,
    MODEM_OUTPUT_2 = 0x08,
    MODEM_LOOPBACK = 0x10,
    MODEM_BITS = 0x1f,
    MODEM_CONNECTED = 0xb0,
    STATUS_RECEIVED = 0x01,
    STATUS_EMPTY = 0x60,
    DIVISOR_9600_BAUD = 12,
};

void uart_reset(struct uart *uart)
{
    *uart = (struct uart){.modem_control = MODEM_OUTPUT_2, .divisor = {DIVISOR_9600_BAUD}};
}

static unsigned cause(const struct uart *uart)
{
    static const uint8_t levels[] = {1, 4, 8, 14};
    unsigned level =
        uart->fifo_control & FIFO_ON ? levels[uart->fifo_control >> FIFO_LEVEL_SHIFT] : 1;
    if ((uart->enabled & ENABLE_RECEIVED) && uart->waiting)
        return uart->waiting >= level ? CAUSE_RECEIVED : CAUSE_TIMEOUT;
    return (uart->enabled & ENABLE_EMPTIED) && uart->emptied ? CAUSE_EMPTIED : CAUSE_NONE;
}

// Called at just the moments when QEMU drives the line. Some drivers never read the cause, and
// would be interrupted for ever if reading the status drove it too.
static void drive_line(struct devices *devices)
{
    plic_set_source(devices, SOURCE_UART, cause(&devices->state.uart) != CAUSE_NONE);
}

size_t devices_type(struct devices *devices, const void *bytes, size_t length)
{
    struct uart *uart = &devices->state.uart;
    size_t taken = 0;
    for (; taken < length && uart->waiting < DEVICES_INPUT_LIMIT; taken++)
        uart->input[(uart->first + uart->waiting++) % DEVICES_INPUT_LIMIT] =
            ((const uint8_t *)bytes)[taken];
    if (taken)
        drive_line(devices);
    return taken;
}

const struct text *devices_output(const struct devices *devices)
{
    return &devices->output;
}

void devices_clear_output(struct devices *devices)
{
    text_clear(&devices->output);
}

static uint8_t receive(struct devices *devices)
{
    struct uart *uart = &devices->state.uart;
    uint8_t byte = 0;
    if (uart->waiting) {
        byte = uart->input[uart->first++ % DEVICES_INPUT_LIMIT];
        uart->waiting--;
    }
    drive_line(devices);
    return byte;
}

static void transmit(struct devices *devices, uint8_t byte)
{
    struct text *output = &devices->output;
    if (output->length == DEVICES_OUTPUT_LIMIT) {
        output->length /= 2;
        memmove(output->bytes, output->bytes + output->length, output->length + 1);
    }
    if (devices->state.uart.modem_control & MODEM_LOOPBACK)
        devices_type(devices, &byte, 1);
    else
        text_append(output, &byte, 1);
    devices->state.uart.emptied = true;
    drive_line(devices);
}

static uint8_t report_cause(struct devices *devices)
{
    struct uart *uart = &devices->state.uart;
    unsigned found = cause(uart);
    if (found == CAUSE_EMPTIED) {
        uart->emptied = false;
        drive_line(devices);
    }
    return found | (uart->fifo_control & FIFO_ON ? CAUSE_HAS_FIFO : 0);
}

// In loopback, the four outputs come back as the four inputs, with the lower two exchanged.
static uint8_t modem_status(uint8_t control)
{
    if (!(control & MODEM_LOOPBACK))
        return MODEM_CONNECTED;
    return (control & 0x0c) << 4 | (control & 0x02) << 3 | (control & 0x01) << 5;
}

uint64_t uart_read(struct devices *devices, uint64_t offset, unsigned bytes)
{
    (void)bytes;
    const struct uart *uart = &devices->state.uart;
    if ((uart->line_control & LINE_DIVISOR_LATCH) && offset < sizeof uart->divisor)
        return uart->divisor[offset];
    switch (offset) {
    case DATA:
        return receive(devices);
    case INTERRUPT_ENABLE:
        return uart->enabled;
    case INTERRUPT_CAUSE:
        return report_cause(devices);
    case LINE_CONTROL:
        return uart->line_control;
    case MODEM_CONTROL:
        return uart->modem_control;
    case LINE_STATUS:
        return STATUS_EMPTY | (uart->waiting ? STATUS_RECEIVED : 0);
    case MODEM_STATUS:
        return modem_status(uart->modem_control);
    default:
        return uart->scratch;
    }
}

static void enable(struct devices *devices, uint8_t enabled)
{
    struct uart *uart = &devices->state.uart;
    uint8_t changed = uart->enabled ^ enabled;
    uart->enabled = enabled;
    if (changed & ENABLE_EMPTIED)
        uart->emptied = enabled & ENABLE_EMPTIED;
    if (changed)
        drive_line(devices);
}

static void control_fifo(struct devices *devices, uint8_t control)
{
    struct uart *uart = &devices->state.uart;
    if ((control & FIFO_CLEAR_OUTPUT) || ((control ^ uart->fifo_control) & FIFO_ON))
        uart->emptied = true;
    uart->fifo_control = control;
    drive_line(devices);
}

void uart_write(struct devices *devices, uint64_t offset, unsigned bytes, uint64_t value)
{
    (void)bytes;
    struct uart *uart = &devices->state.uart;
    if ((uart->line_control & LINE_DIVISOR_LATCH) && offset < sizeof uart->divisor)
        uart->divisor[offset] = value;
    else if (offset == DATA)
        transmit(devices, value);
    else if (offset == INTERRUPT_ENABLE)
        enable(devices, value & ENABLE_BITS);
    else if (offset == INTERRUPT_CAUSE)
        control_fifo(devices, value);
    else if (offset == LINE_CONTROL)
        uart->line_control = value;
    else if (offset == MODEM_CONTROL)
        uart->modem_control = value & MODEM_BITS;
    else if (offset == SCRATCH)
        uart->scratch = value;
}
