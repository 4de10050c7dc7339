// Pipes, in the kernel's own memory.
#pragma once

#include "call.h"

struct pipe;

// NULL if all are in use. Both ends are open, and each must be closed once.
struct pipe *pipe_open(void);
void pipe_close(struct pipe *pipe, bool writing_end);

// Sleeps until there is a byte. Returns the count, 0 once no writer is left, or -1.
intptr_t pipe_read(struct pipe *pipe, struct call *call, uaddr_t to, size_t length);

// Sleeps until all is written. It stops early at a bad address or once no reader is left, and then
// returns the count, or -1 if that is 0.
intptr_t pipe_write(struct pipe *pipe, struct call *call, uaddr_t from, size_t length);
