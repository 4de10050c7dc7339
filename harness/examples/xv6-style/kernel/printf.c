// The kernel's messages. vmfuzz's host back end replaces this file.
#include "defs.h"
#include "format.h"

int printf(const char *format, ...)
{
    struct line line;
    va_list values;
    va_start(values, format);
    line_format(&line, format, values);
    va_end(values);
    console_put(line.bytes, line.length);
    return line.length;
}

void panic(const char *message)
{
    interrupts_off();
    printf("panic: %s\n", message);
    for (;;)
        asm volatile("wfi");
}
