// Lets the harts run in turn. A hart that enters user mode with one of vmfuzz's processes is held
// there, and costs nothing until that process traps again.
#pragma once

#include "backends/image/users.h"
#include "interface/backend.h"

struct turns {
    struct turn_hart {
        struct user *user;        // that it is held with, or NULL
        struct user *newcomer;    // that has just trapped, and whose kernel stack is not known
        struct job *job;          // whose trap it is handling, or NULL
        bool is_in_call;          // or in a fault, and has not been in user mode since
        uint64_t until_interrupt; // instructions, or 0
        uint64_t spin;            // a hash of the loop in which it waits, or 0
        bool is_stuck;            // in that loop, with interrupts off
        bool spins_on_atomic;
        uint64_t idle_sp;    // where sp is while it looks for work, or 0
        uint64_t idle_range; // how much further than usual it may move from there
        uint64_t waiting_sp; // at the wfi in which it idled after the boot, or 0
        bool is_unused;      // the kernel never runs a process on it
    } harts[HART_LIMIT];
    unsigned order[HART_LIMIT];
    uint64_t until_disk;          // instructions, or 0
    uint64_t instructions, limit; // so far; and past which the kernel is in an endless loop
    uint64_t work_limit;          // progress puts that off, but past this it is too much work
    uint64_t reserve;             // by which the limit may yet be put off, for a large space
    uint64_t earlier_arrivals;    // of strangers, when the limit was set
    int64_t earlier_balance;      // of the allocator, likewise
    bool is_patient;              // during turns_run_patiently
    bool has_process_stacks;      // each process has its own in the kernel
    bool is_up;                   // the boot is over, so a hart that is stuck is a fault
    bool is_quiet;                // the last run ended because nothing more happens without a timer
};

void turns_reset(struct turns *turns);

// Runs until the machine is quiet, or for as long as a timer would take. False if it has an
// incident.
bool turns_run(struct image *image);
// The same, but it waits longer before it takes a hart in its scheduler for idle.
bool turns_run_patiently(struct image *image);

// The hart's process has just trapped. With a job, the hart's turn comes after those of the jobs
// before it.
void turns_release(struct image *image, unsigned hart, enum departure departure);
void turns_assign(struct turns *turns, unsigned hart, struct job *job);
void turns_drop_jobs(struct turns *turns);

// The kernel has nothing to do, so each hart is now where it idles.
void turns_learn_idling(struct image *image);
// The running hart stores to its kernel stack.
void turns_note_stack(struct image *image);

// After so many more instructions, the kernel is in an endless loop.
void turns_set_limit(struct image *image, uint64_t instructions);
// After that call: it may go on for `reserve` more, but `most` from now on are too much work.
void turns_set_reserve(struct turns *turns, uint64_t reserve, uint64_t most);

// A hart that is held runs on in user mode, with whatever it has cached. False, with an incident,
// if the kernel has changed a table under a process of the trace without telling that hart.
bool turns_check_held(struct image *image);
