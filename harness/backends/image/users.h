// The processes that vmfuzz plays. Each is known by a tag in its registers and by its satp, and by
// nothing of the kernel's. Any other process is a stranger, and runs its own code.
//
// A helper is a process that vmfuzz plays for its own needs, and that no trace knows. The keeper is
// the first helper. It is taken over from the kernel's own programs, and all others descend from
// it.
#pragma once

#include "backends/image/stack.h"
#include "interface/kernel.h"
#include "machine/cpu/cpu.h"

struct image;

enum {
    NO_HART = -1,
    USER_LIMIT = PROCESS_LIMIT + 16,
    STRANGER_LIMIT = 16,
    // The bytes of a helper's page that it uses. Some kernels refuse a copy that ends right at the
    // break.
    USER_BUFFER_SIZE = 3072,
};

enum user_state {
    USER_NONE,
    USER_UNBORN,  // its parent has been asked to fork
    USER_READY,   // on a hart, or waiting for one
    USER_TRAPPED, // in a call or a fault
    USER_DEAD,    // as far as can be told, but not yet reaped
};

// Why a process last left user mode.
enum departure {
    DEPARTURE_INTERRUPT,
    DEPARTURE_SLEEP, // to give way to another
    DEPARTURE_FAULT,
    DEPARTURE_CALL,
    DEPARTURE_EXEC,
};

struct user {
    enum user_state state;
    int hart;           // on which it is held in user mode, or NO_HART
    unsigned last_hart; // that it left from
    bool is_helper;     // no trace knows of it
    bool has_errand;    // in the group that is running
    bool is_thread;     // it began in the space of its parent
    struct user *parent, *unborn_child;
    int64_t id; // the kernel's
    uint64_t root, root_issued_at, size;
    uint64_t pc, sp;                // that it is given before each trap
    uint64_t first_sp;              // of its program
    struct stack_mark kernel_stack; // near its top; 0 until it is seen

    int descriptors[FILE_NAMES];     // or -1
    int64_t segments[SEGMENT_NAMES]; // what the kernel calls them
    unsigned mappings_made;

    enum departure departure;
    uint32_t departures;
    uint64_t registers[CPU_REGISTERS], left_at; // as it left user mode, and its pc then
    uint64_t goal;                              // of the call that it is in, for calls.c
    bool moves_break;
    int64_t result;         // of its last call: a0
    uint64_t second_result; // a1
};

struct users {
    bool adopts; // the next stranger to enter user mode becomes the keeper, which is the first user
    uint64_t stranger_arrivals;
    bool strangers_call_like_linux;
    int64_t stranger_result; // a0 of the latest stranger to enter user mode
    unsigned stranger_count;
    struct stranger {
        uint64_t root, sp; // at its latest trap
    } strangers[STRANGER_LIMIT];
    unsigned count, alive;
    uint16_t of_space[PROCESS_LIMIT];
    struct user all[USER_LIMIT];
};

// How many of its first bytes are in use.
static inline size_t users_size(const struct users *users)
{
    return offsetof(struct users, all) + users->count * sizeof *users->all;
}

// The page of a helper's stack, which serves as its buffer.
static inline uint64_t users_page(const struct user *user)
{
    return frame_down(user->sp - 1);
}

// The running hart has entered user mode. Returns the process if vmfuzz plays it. Notes an incident
// if its registers are not what they should be.
struct user *users_arrive(struct image *image);
// A process that is held on the running hart has just trapped.
void users_depart(struct image *image, struct user *user, enum departure departure);
// Any process has trapped, whether vmfuzz plays it or not.
void users_note_trap(struct image *image, const struct cpu_trap *trap);

// The running hart is at the start of the process's trap, and stores to its stack.
void users_note_stack(struct image *image, struct user *user);
// Whether the running hart is in a call or a fault of this one, or of any of them.
bool users_is_served(struct image *image, const struct user *user);
bool users_are_served(struct image *image);

// The child that the parent's next fork makes. For a thread, the caller then sets `is_thread`, and
// `pc` if it is to start at a function.
struct user *users_expect_child(struct users *users, struct user *parent);
// The process has ended, so its children are orphans. After users_forget its place may be used
// again.
void users_mark_dead(struct users *users, struct user *user);
void users_forget(struct users *users, struct user *user);

// Whether the frame holds the registers with which the process last trapped.
bool users_are_saved_in(struct image *image, const struct user *user, const uint8_t *frame);
