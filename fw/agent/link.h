// The agent's end of the connection: QEMU's standard streams, reached by semihosting.
#pragma once

#include <stddef.h>

// Ends QEMU once the host has nothing more to say.
void link_receive(void *to, size_t length);

// Output is held back, but never while the agent waits, and never for long.
void link_send(const void *from, size_t length);

// Halts until the host sends a byte to the semihosting console. QEMU's monitor answers meanwhile,
// which it cannot during link_receive.
void link_pause(void);

// Writes the message to standard error, and ends QEMU.
_Noreturn void link_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
