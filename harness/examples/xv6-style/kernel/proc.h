#pragma once

#include "param.h"
#include "spinlock.h"
#include "types.h"

struct context {
    uint64 ra, sp, saved[12];
};

struct trapframe {
    uint64 kernel_satp, kernel_sp, epc;
    uint64 sp, a0, a1, a2, a7, others[26];
};

struct cpu {
    struct proc *proc;
    struct context context;
    int depth, had_interrupts; // of push_off
};

struct proc {
    struct spinlock lock; // for state and pid
    enum {
        UNUSED,
        EMBRYO,
        RUNNABLE,
        RUNNING,
        ZOMBIE
    } state;
    int pid, status;
    struct proc *parent; // under family_lock

    uint64 kstack, sz;
    pagetable_t pagetable;
    struct trapframe *trapframe;
    struct context context;
    struct file *ofile[NOFILE];
};
