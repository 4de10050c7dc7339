// Pipes. Each is a ring in a frame of its own, and is the channel of both its readers and writers.
#include "defs.h"

#define PIPESIZE 2048

struct pipe {
    char bytes[PIPESIZE];
    struct spinlock lock;
    uint taken, given; // counts that only grow
    int has_reader, has_writer;
};

// Both ends are open, and each must be closed once.
struct pipe *pipealloc(void)
{
    struct pipe *pipe = kalloc();
    if (pipe) {
        memset(pipe, 0, sizeof *pipe);
        pipe->has_reader = pipe->has_writer = 1;
    }
    return pipe;
}

void pipeclose(struct pipe *pipe, int writing_end)
{
    acquire(&pipe->lock);
    *(writing_end ? &pipe->has_writer : &pipe->has_reader) = 0;
    int is_last = !pipe->has_reader && !pipe->has_writer;
    wakeup(pipe);
    release(&pipe->lock);
    if (is_last)
        kfree(pipe);
}

// How many bytes one copy can move at a position: it must not pass the end of the ring.
static uint part_at(uint position, uint available, uint wanted)
{
    uint part = PIPESIZE - position % PIPESIZE;
    part = available < part ? available : part;
    return wanted < part ? wanted : part;
}

// Waits for the first byte only. Returns the count, 0 once no writer is left, or -1.
int piperead(struct pipe *pipe, uint64 to, int length)
{
    int done = 0, failed = 0;
    acquire(&pipe->lock);
    while (!failed && done < length) {
        uint part = part_at(pipe->taken, pipe->given - pipe->taken, length - done);
        if (!part && (done || !pipe->has_writer))
            break;
        failed = part ? either_copyout(1, to + done, pipe->bytes + pipe->taken % PIPESIZE, part)
                      : sleep_unless_killed(pipe, &pipe->lock);
        if (!failed) {
            pipe->taken += part;
            done += (int)part;
        }
    }
    wakeup(pipe);
    release(&pipe->lock);
    return done ? done : failed;
}

// Waits until all is written. It stops early at a bad address or once no reader is left, and then
// returns the count, or -1 if that is 0.
int pipewrite(struct pipe *pipe, uint64 from, int length)
{
    int done = 0, failed = 0;
    acquire(&pipe->lock);
    while (!failed && done < length) {
        uint part = part_at(pipe->given, PIPESIZE - (pipe->given - pipe->taken), length - done);
        if (!pipe->has_reader)
            failed = -1;
        else if (part)
            failed = either_copyin(pipe->bytes + pipe->given % PIPESIZE, 1, from + done, part);
        else
            failed = sleep_unless_killed(pipe, &pipe->lock);
        if (!failed && part) {
            pipe->given += part;
            done += (int)part;
            wakeup(pipe);
        }
    }
    release(&pipe->lock);
    return done ? done : failed;
}
