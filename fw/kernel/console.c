#include "console.h"

#include "common/devices.h"
#include "common/library.h"
#include "hw.h"

enum {
    LINE_LIMIT = 256
};

static struct hw_lock lock;

void console_write(const char *bytes, size_t length)
{
    hw_lock(&lock);
    uart_write(bytes, length);
    hw_unlock(&lock);
}

void console_print(const char *format, ...)
{
    char line[LINE_LIMIT];
    va_list arguments;
    va_start(arguments, format);
    console_write(line, string_format(line, sizeof line, format, arguments));
    va_end(arguments);
}

int console_read(void)
{
    hw_lock(&lock);
    int byte = uart_read();
    hw_unlock(&lock);
    return byte;
}

// Without the lock, which this hart may hold.
void panic(const char *format, ...)
{
    static const char prefix[] = "\npanic: ";
    char line[LINE_LIMIT];
    va_list arguments;
    va_start(arguments, format);
    size_t length = string_format(line, sizeof line, format, arguments);
    va_end(arguments);
    uart_write(prefix, sizeof prefix - 1);
    uart_write(line, length);
    uart_write("\n", 1);
    power_off(1);
}

void hw_panic(const char *message)
{
    panic("%s", message);
}
