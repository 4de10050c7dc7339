// A system call in progress, as its handler sees it.
#pragma once

#include "common/system_calls.h"
#include "process.h"

enum {
    FAILED = -1
};

struct call {
    struct process *process;
    const struct thread *thread;
    uintptr_t arguments[6];
    enum {
        ANSWER,   // the handler's result goes to a0
        REPLACED, // the registers are a new program's
        RELEASED, // the process is no longer this hart's
    } ending;
};

// The process must be released next. When it wakes, the handler runs again.
void call_prepare_to_sleep(struct call *call);

// Of a call whose first argument is a path.
bool call_fetch_path(struct call *call, char path[MAXPATH]);

// The open file behind a descriptor, or NULL.
struct file *call_file(const struct call *call, uintptr_t descriptor);

// The handlers in memory_calls.c.
intptr_t call_sbrk(struct call *call);
intptr_t call_protect(struct call *call);
intptr_t call_mmap(struct call *call);
intptr_t call_munmap(struct call *call);
intptr_t call_mapping(struct call *call);

// The handlers in file_calls.c.
intptr_t call_open(struct call *call);
intptr_t call_close(struct call *call);
intptr_t call_dup(struct call *call);
intptr_t call_pipe(struct call *call);
intptr_t call_unlink(struct call *call);
intptr_t call_read(struct call *call);
intptr_t call_write(struct call *call);
