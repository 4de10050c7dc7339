// Panics with a format, and those that C++ needs.
#include "backends/host/port/adapter.h"
#include "backends/host/port/note.h"

void vmfuzz_vpanic(const char *format, va_list arguments)
{
    struct note message = {0};
    vmfuzz_note_vprintf(&message, format, arguments);
    while (message.length && message.text[message.length - 1] == '\n')
        message.text[--message.length] = 0;
    vmfuzz_panic(message.text);
}

void vmfuzz_panic_format(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vmfuzz_vpanic(format, arguments);
}

// A table of virtual functions has this in place of each pure one.
_Noreturn void vmfuzz_pure_virtual(void) __asm__("__cxa_pure_virtual") __attribute__((weak));

void vmfuzz_pure_virtual(void)
{
    host_panic("a pure virtual function was called");
}
