// Pipes. Each is a ring in a frame of its own, and is the channel of both its readers and writers.
#include "defs.h"

#define PIPESIZE 2048

struct pipe {
    char bytes[PIPESIZE];
    struct spinlock lock;
    uint taken, given; // counts that only grow
    int has_reader, has_writer;
    int copying; // keeps others away while a copy, which may sleep, has let go of the lock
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

// Moves the part, or else sleeps until something has changed. Returns the count, or -1.
static int move_or_sleep(struct pipe *pipe, int writes, uint64 address, uint part)
{
    if (!part || pipe->copying)
        return sleep_unless_killed(pipe, &pipe->lock);
    uint *position = writes ? &pipe->given : &pipe->taken;
    char *bytes = pipe->bytes + *position % PIPESIZE;
    pipe->copying = 1;
    release(&pipe->lock);
    int failed =
        writes ? either_copyin(bytes, 1, address, part) : either_copyout(1, address, bytes, part);
    acquire(&pipe->lock);
    pipe->copying = 0;
    *position += failed ? 0 : part;
    wakeup(pipe);
    return failed ? -1 : (int)part;
}

// Waits for the first byte only. Returns the count, 0 once no writer is left, or -1.
int piperead(struct pipe *pipe, uint64 to, int length)
{
    int done = 0, moved = 0;
    acquire(&pipe->lock);
    for (; done < length; done += moved) {
        uint part = part_at(pipe->taken, pipe->given - pipe->taken, length - done);
        if (!part && (done || !pipe->has_writer))
            break;
        moved = move_or_sleep(pipe, 0, to + done, part);
        if (moved < 0)
            break;
    }
    release(&pipe->lock);
    return done ? done : moved;
}

// Waits until all is written. It stops early at a bad address or once no reader is left, and then
// returns the count, or -1 if that is 0.
int pipewrite(struct pipe *pipe, uint64 from, int length)
{
    int done = 0, moved = 0;
    acquire(&pipe->lock);
    for (; done < length; done += moved) {
        uint part = part_at(pipe->given, PIPESIZE - (pipe->given - pipe->taken), length - done);
        moved = pipe->has_reader ? move_or_sleep(pipe, 1, from + done, part) : -1;
        if (moved < 0)
            break;
    }
    release(&pipe->lock);
    return done ? done : moved;
}
