#include "link.h"

#include "common/devices.h"
#include "common/library.h"
#include "common/riscv.h"
#include "hw.h"
#include "qemu/protocol.h"

enum semihost_call {
    SEMIHOST_OPEN = 0x01,
    SEMIHOST_WRITE = 0x05,
    SEMIHOST_READ = 0x06,
    SEMIHOST_READ_CHARACTER = 0x07,
};

enum stream {
    STREAM_INPUT,
    STREAM_OUTPUT,
    STREAM_ERRORS,
    STREAM_COUNT
};

enum {
    BUFFER_SIZE = 1 << 16,
    LONGEST_SILENCE = AGENT_TICKS_PER_SECOND / 10,
};

uintptr_t semihost(enum semihost_call call, const uintptr_t *arguments);

static _Alignas(uint64_t) char input[BUFFER_SIZE], output[BUFFER_SIZE];
static size_t input_next, input_end, output_end;
static uint64_t last_flush;

// Opening ":tt" to read, write or append (modes 0, 4 and 8) gives the three streams.
static uintptr_t handle_of(enum stream stream)
{
    static uintptr_t handles[STREAM_COUNT];
    if (!handles[stream])
        handles[stream] = semihost(SEMIHOST_OPEN, (uintptr_t[]){(uintptr_t) ":tt", 4 * stream, 3});
    return handles[stream];
}

// Returns how many bytes were moved, at least one.
static size_t transfer(enum semihost_call call, enum stream stream, const char *bytes, size_t size)
{
    size_t left = semihost(call, (uintptr_t[]){handle_of(stream), (uintptr_t)bytes, size});
    if (left >= size)
        power_off(0);
    return size - left;
}

static void flush(void)
{
    for (size_t done = 0; done < output_end;)
        done += transfer(SEMIHOST_WRITE, STREAM_OUTPUT, output + done, output_end - done);
    output_end = 0;
    last_flush = read_time();
}

void link_receive(void *to, size_t length)
{
    for (size_t done = 0, part; done < length; done += part) {
        if (input_next == input_end) {
            flush();
            input_next = 0;
            input_end = transfer(SEMIHOST_READ, STREAM_INPUT, input, sizeof input);
        }
        part = smaller(length - done, input_end - input_next);
        memcpy((char *)to + done, input + input_next, part);
        input_next += part;
    }
}

void link_send(const void *from, size_t length)
{
    memcpy(output + output_end, from, length);
    output_end += length;
    if (output_end > sizeof output / 2 || read_time() - last_flush > LONGEST_SILENCE)
        flush();
}

void link_pause(void)
{
    flush();
    semihost(SEMIHOST_READ_CHARACTER, NULL);
}

void link_fail(const char *format, ...)
{
    char line[200];
    va_list arguments;
    va_start(arguments, format);
    size_t length = string_format(line, sizeof line, format, arguments);
    va_end(arguments);
    flush();
    transfer(SEMIHOST_WRITE, STREAM_ERRORS, line, length);
    power_off(1);
}
