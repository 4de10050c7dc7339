// Processes, and the choice of which runs next. Threads are processes that share a space.
//
// A process has no kernel stack of its own: all its state is in its trapframe. A system call that
// must wait puts the process to sleep, and is made again from the start when it wakes, without a
// return to user mode.
#pragma once

#include "thread.h"

enum {
    PROCESS_DESCRIPTORS = 16,
    PROCESS_NAME_SIZE = 16,
};

// trampoline.S knows this layout.
struct trapframe {
    uintptr_t registers[32];
    uintptr_t kernel_sp, kernel_satp, kernel_vector, fence;
    uintptr_t pc;
};

enum process_state {
    PROCESS_FREE,
    PROCESS_OWNED, // by one hart, which is running it or building it
    PROCESS_READY,
    PROCESS_WAITING, // for a child
    PROCESS_READING, // from the console
    PROCESS_PIPING,  // for the other end of a pipe
    PROCESS_ENDED,   // only its status is left
};

struct process {
    // The table's lock guards these.
    enum process_state state;
    int id, status;
    struct process *parent;
    bool killed;

    // These belong to the hart that owns it.
    char name[PROCESS_NAME_SIZE];
    struct thread thread;
    struct file *files[PROCESS_DESCRIPTORS];
    bool in_call;   // it went to sleep in a system call
    size_t written; // by that call so far
};

struct trapframe *process_frame(const struct process *process);

// Makes the first process. When it ends, so does the machine, with its status.
void process_start_first(const char *const *arguments);

// Takes a process for this hart, or returns NULL. After NULL, the hart is woken when there is one.
struct process *process_take(void);

// The rest are for the hart that owns the process. It no longer does after the first three.
void process_release(struct process *process, enum process_state state);
void process_exit(struct process *process, int status);
void process_wait(struct process *process); // is ready again once a child has ended

bool process_exec(struct process *process, const char *path, const char *const *arguments);
bool process_is_killed(const struct process *process);

// Both return the child's id, or -1.
int process_fork(struct process *parent);
int process_clone(struct process *parent, uintptr_t stack);

// Frees a child that has ended and returns its id; 0 if all still live, -1 if there are none.
int process_reap(struct process *parent, int *status);

// The process ends when it would next enter user mode.
bool process_kill(int id);

// Makes ready all that sleep in this state.
void process_wake(enum process_state state);

unsigned process_count_active(void);
unsigned process_harts_used(void);
