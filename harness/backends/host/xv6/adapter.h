// What the files of the xv6 adapter share. Calls on different harts interleave, so the state of a
// call is on its stack or in its hart's record.
#pragma once

#include "backends/host/adapter.h"
#include "backends/host/compile/guest/assembly.h"
#include "backends/host/xv6/tree.h"

#define ENTRY_FRAME(entry) (((entry) >> 10) * FRAME_SIZE)
#define SATP_PAGE_MASK ((UINT64_C(1) << 44) - 1)

// A struct proc. These are its members and those of its trapframe.
struct process;

#define MEMBER(type, record, offset) (*(type *)((char *)(record) + (offset)))
#define PROC(type, process, member) MEMBER(type, process, xv6_tree.proc.member)
#define SAVED(process, member)                                                                     \
    MEMBER(uint64_t, PROC(char *, process, trapframe), xv6_tree.trapframe.member)

extern struct xv6_hart {
    const struct kernel_call *call; // the one in progress
    struct kernel_reply *reply;
    struct process *reaper; // a hidden process, which waits for those that end on this hart
    void (*running)(void);  // the entry by which it is in the kernel, or NULL
    bool scheduling;
} xv6_harts[HART_LIMIT];

static inline struct xv6_hart *xv6_hart(void)
{
    return &xv6_harts[host_hart()];
}

void xv6_serve(const struct kernel_call *call, struct kernel_reply *reply);

// trap.c: into the kernel and out again.

// Runs main() as this hart until it calls the scheduler.
void xv6_start_hart(unsigned hart);

// These have the scheduler start a new process, which runs until it returns to user mode.
struct process *xv6_start_any(void);
void xv6_start(struct process *process);

struct process *xv6_current(void);

// Makes the process current, so that kernel functions can be called directly.
void xv6_become(struct process *process);

// Each returns false if the process ended; it is then a zombie.
bool xv6_trap(struct process *process, enum trap_cause cause, uint64_t value);
bool xv6_system_call(struct process *process, unsigned number, uint64_t first, uint64_t second,
                     uint64_t third);

// switch.c

// Notes the kernel's own table, which must be the current one.
void xv6_prepare_switches(void);

// Serves REQUEST_ENTER and REQUEST_LEAVE. REQUEST_START_HART finds its work done by the boot.
void xv6_switch(const struct kernel_call *call);

// process.c

// Makes the hidden processes and space 0.
void xv6_create_processes(unsigned harts, const struct kernel_call *call,
                          struct kernel_reply *reply);
void xv6_process_call(const struct kernel_call *call, struct kernel_reply *reply);
struct process *xv6_process(unsigned space);

// devices.c

// Gives the process a descriptor whose reads and writes use the buffer of the call in progress.
void xv6_open_device(struct process *process, int descriptor);

// tables.c
uint64_t xv6_table_operations(void);
void xv6_table_call(const struct kernel_call *call, struct kernel_reply *reply);
uint64_t xv6_table_root(unsigned space);

// Whether uvmfree needs a size above 0. In 2019 it did, and its callers made sure of that.
extern bool xv6_cannot_free_nothing;

// The valid leaf entry for the address, or 0.
uint64_t xv6_leaf(uint64_t root, uint64_t address);

// trial.c and table_trial.c: they take what does not work out of the profile.
void xv6_try_system_calls(struct kernel_profile *profile, const struct kernel_call *first_exec,
                          const struct kernel_reply *first_reply);
void xv6_try_tables(struct kernel_profile *profile);

// What devices.c has seen during a trial, in which the device copies nothing.
extern struct xv6_sightings {
    uint64_t device_address;
    int device_result; // for it to return
    bool looked_up;    // namei was called
} xv6_sightings;

// pools.c
void xv6_try_pools(void);
bool xv6_take(unsigned hart);
