#include "pipe.h"

enum {
    PIPE_SLOTS = 16,
    PIPE_SIZE = PAGE_SIZE,
};

// A pipe with neither end is free.
struct pipe {
    uint8_t bytes[PIPE_SIZE];
    struct hw_lock lock;
    size_t length; // the unread bytes are always at the start, so that one copy moves them
    bool has_reader, has_writer;
};

static struct pipe pipes[PIPE_SLOTS];

struct pipe *pipe_open(void)
{
    for (struct pipe *pipe = pipes; pipe < pipes + PIPE_SLOTS; pipe++) {
        hw_lock(&pipe->lock);
        bool is_free = !pipe->has_reader && !pipe->has_writer;
        if (is_free) {
            pipe->has_reader = pipe->has_writer = true;
            pipe->length = 0;
        }
        hw_unlock(&pipe->lock);
        if (is_free)
            return pipe;
    }
    return NULL;
}

void pipe_close(struct pipe *pipe, bool writing_end)
{
    hw_lock(&pipe->lock);
    *(writing_end ? &pipe->has_writer : &pipe->has_reader) = false;
    process_wake(PROCESS_PIPING);
    hw_unlock(&pipe->lock);
}

// With the pipe's lock, so that the other end cannot act, and wake no one, before this is asleep.
static void sleep_in(struct call *call)
{
    call_prepare_to_sleep(call);
    process_release(call->process, PROCESS_PIPING);
}

intptr_t pipe_read(struct pipe *pipe, struct call *call, uaddr_t to, size_t length)
{
    hw_lock(&pipe->lock);
    size_t part = smaller(length, pipe->length);
    bool copied = thread_copyout(call->thread, to, pipe->bytes, part) == VM_OK;
    if (copied && part) {
        pipe->length -= part;
        memmove(pipe->bytes, pipe->bytes + part, pipe->length);
        process_wake(PROCESS_PIPING);
    } else if (copied && length && pipe->has_writer) {
        sleep_in(call);
    }
    hw_unlock(&pipe->lock);
    return copied ? (intptr_t)part : FAILED;
}

intptr_t pipe_write(struct pipe *pipe, struct call *call, uaddr_t from, size_t length)
{
    size_t done = call->process->written;
    hw_lock(&pipe->lock);
    size_t part = smaller(length - done, PIPE_SIZE - pipe->length);
    bool copied = pipe->has_reader && thread_copyin(call->thread, pipe->bytes + pipe->length,
                                                    uaddr(from.value + done), part) == VM_OK;
    if (copied && part) {
        pipe->length += part;
        done += part;
        process_wake(PROCESS_PIPING);
    }
    bool goes_on = copied && done < length;
    call->process->written = goes_on ? done : 0;
    if (goes_on)
        sleep_in(call);
    hw_unlock(&pipe->lock);
    return copied || done ? (intptr_t)done : FAILED;
}
