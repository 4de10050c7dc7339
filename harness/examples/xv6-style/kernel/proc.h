#pragma once

#include "param.h"
#include "space.h"
#include "spinlock.h"
#include "types.h"

// swtch.S knows this layout.
struct context {
    uint64 ra, sp, saved[12];
};

// trampoline.S knows this layout. After epc come x1 to x31, so register N is in word N + 3.
struct trapframe {
    uint64 kernel_satp, kernel_sp, kernel_tp, epc;
    uint64 ra, sp, x3_to_x9[7], a0, a1, a2, a3, a4, a5, a6, a7, x18_to_x31[14];
};

struct cpu {
    struct proc *proc;
    struct context context;
    int depth, had_interrupts; // of push_off
};

struct proc {
    struct spinlock lock; // for state, pid, channel and killed
    enum {
        UNUSED,
        EMBRYO,
        RUNNABLE,
        RUNNING,
        SLEEPING,
        ZOMBIE
    } state;
    int pid, status;
    struct proc *parent; // under family_lock
    void *channel;       // what it sleeps on, or NULL
    int killed;

    uint64 kstack, sz;
    pagetable_t pagetable;
    struct trapframe *trapframe;
    struct context context;
    struct file *ofile[NOFILE];

    struct space *space;      // under the memory lock; NULL once it has ended
    uint64 trapframe_address; // in its table
    int user_hart;            // with SHARED_TABLES: cpuid() plus one in user mode, or else 0
};

extern struct proc proc[NPROC];
