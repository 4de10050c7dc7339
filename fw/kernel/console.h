// The serial port, shared between harts. Each call's output stays in one piece.
#pragma once

#include <stddef.h>

void console_write(const char *bytes, size_t length);
void console_print(const char *format, ...) __attribute__((format(printf, 1, 2)));

// The next byte typed, or -1.
int console_read(void);

// Prints the message and ends QEMU with status 1.
_Noreturn void panic(const char *format, ...) __attribute__((format(printf, 1, 2)));
