// The console, which shows a format as it is. vmfuzz replaces this file.
#include "defs.h"

#define UART ((volatile char *)0x10000000)

int printf(const char *format, ...)
{
    for (const char *next = format; *next; next++)
        *UART = *next;
    return strlen(format);
}

void panic(const char *message)
{
    printf(message);
    for (;;)
        asm volatile("wfi");
}
