// What user programs and the kernel agree on. The call's number goes in a7, its arguments in a0 to
// a2, and the result comes back in a0: -1 for a failure.
#pragma once

#include <stdint.h>

enum system_call {
    CALL_EXIT,    // status
    CALL_FORK,    //                               the child's id; in the child, 0
    CALL_EXEC,    // arguments                     the first names the program; NULL ends them
    CALL_WAIT,    // int *status, or NULL          the id of a child that has ended
    CALL_KILL,    // id
    CALL_SBRK,    // change, lazy                  the old break
    CALL_PROTECT, // address, size, permissions
    CALL_READ,    // buffer, size                  waits for at least one byte from the console
    CALL_WRITE,   // buffer, size
    CALL_MAPPING, // address, struct mapping *     the first valid leaf at or above the address
    CALL_COUNTER, // enum counter
    CALL_RECURSE, //                               overflows the kernel's stack, to show its guard
    CALL_COUNT
};

enum {
    STATUS_KILLED = -1,
};

// As in a page-table entry.
enum {
    PROTECT_READ = 1 << 1,
    PROTECT_WRITE = 1 << 2,
};

struct mapping {
    uint64_t address, physical, size, flags;
};

enum counter {
    COUNTER_FREE_FRAMES,
    COUNTER_ACTIVE,     // processes that are running or ready to
    COUNTER_HARTS_USED, // that have run a process
    COUNTER_REMOTE_FENCES,
};
