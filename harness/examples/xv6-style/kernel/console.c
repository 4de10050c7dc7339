// The console, on a 16550 serial port. Output is polled. Input comes by interrupt, is echoed, and
// can be read once its line is complete. vmfuzz's host back end replaces this file.
#include "defs.h"

#define UART ((volatile unsigned char *)UART_BASE)

// The port's registers and their bits.
enum {
    DATA = 0,
    INTERRUPTS = 1,
    ON_INPUT = 0x01,
    FORMAT = 3,
    EIGHT_BITS = 0x03,
    STATUS = 5,
    HAS_INPUT = 0x01,
    TAKES_OUTPUT = 0x20,
};

enum {
    INPUT_SIZE = 256,
    WRITE_CHUNK = 128,
    END_OF_INPUT = 'D' - '@',
    DELETE = 0x7f,
};

static struct spinlock output_lock;

// A ring. The counts only grow: taken <= complete <= typed.
static struct {
    struct spinlock lock;
    char bytes[INPUT_SIZE];
    uint taken, complete, typed;
} input;

void console_put(const char *bytes, int length)
{
    acquire(&output_lock);
    for (int i = 0; i < length; i++) {
        while (!(UART[STATUS] & TAKES_OUTPUT))
            continue;
        UART[DATA] = bytes[i];
    }
    release(&output_lock);
}

static int console_write(int from_user, uint64 address, int length)
{
    char chunk[WRITE_CHUNK];
    for (int done = 0, part; done < length; done += part) {
        part = length - done < WRITE_CHUNK ? length - done : WRITE_CHUNK;
        if (either_copyin(chunk, from_user, address + done, part) < 0)
            return -1;
        console_put(chunk, part);
    }
    return length < 0 ? -1 : length;
}

// With the lock. It stops at the end of a line.
static int take_line(char *line, int length)
{
    int done = 0;
    for (char byte = 0; done < length && byte != '\n' && input.taken != input.complete; done++) {
        byte = line[done] = input.bytes[input.taken++ % INPUT_SIZE];
        if (byte == END_OF_INPUT)
            break;
    }
    return done;
}

static int console_read(int to_user, uint64 address, int length)
{
    char line[INPUT_SIZE];
    int result = length < 0 ? -1 : 0;
    acquire(&input.lock);
    while (result == 0 && length > 0 && input.taken == input.complete)
        result = sleep_unless_killed(&input, &input.lock);
    if (result == 0)
        result = take_line(line, length);
    release(&input.lock);
    return result > 0 && either_copyout(to_user, address, line, result) < 0 ? -1 : result;
}

// With the lock. What does not fit is dropped.
static void accept(char byte)
{
    if (byte == DELETE || byte == '\b') {
        if (input.typed != input.complete) {
            input.typed--;
            console_put("\b \b", 3);
        }
    } else if (input.typed - input.taken < INPUT_SIZE) {
        input.bytes[input.typed++ % INPUT_SIZE] = byte;
        console_put(&byte, byte != END_OF_INPUT);
        if (byte == '\n' || byte == END_OF_INPUT || input.typed - input.taken == INPUT_SIZE) {
            input.complete = input.typed;
            wakeup(&input);
        }
    }
}

void console_interrupt(void)
{
    acquire(&input.lock);
    while (UART[STATUS] & HAS_INPUT) {
        char byte = (char)UART[DATA];
        accept(byte == '\r' ? '\n' : byte);
    }
    release(&input.lock);
}

void console_start(void)
{
    UART[FORMAT] = EIGHT_BITS;
    UART[INTERRUPTS] = ON_INPUT;
    devsw[CONSOLE].read = console_read;
    devsw[CONSOLE].write = console_write;
}
