// System calls and faults, as user mode makes them.
#pragma once

#include "backends/image/users.h"
#include "machine/user.h"

struct description;

// Each takes the arguments that it has in xv6.
enum call {
    CALL_FORK,
    CALL_EXIT,
    CALL_WAIT,
    CALL_EXEC,
    CALL_KILL,
    CALL_GETPID,
    CALL_SLEEP,
    CALL_SBRK,
    CALL_PROTECT,
    CALL_PIPE,
    CALL_OPEN,
    CALL_READ,
    CALL_WRITE,
    CALL_CLOSE,
    CALL_UNLINK,
    CALL_COUNT
};

enum {
    CALL_ARGUMENTS = 6
};

struct request {
    enum call call;
    uint64_t arguments[CALL_ARGUMENTS];
};

struct calls {
    bool has_idled;                // a hart had nothing to run since calls_await saw progress
    const char *names[CALL_COUNT]; // the kernel's own, or NULL for a call that it lacks
    uint64_t numbers[CALL_COUNT];
    uint64_t create_flags, read_flags; // of open
    uint64_t eager, lazy;              // sbrk's second argument
};

void calls_bind(struct calls *calls, const struct description *description);

static inline bool calls_has(const struct calls *calls, enum call call)
{
    return calls->names[call];
}

// For a process that is held on a hart. It traps, and turns_run carries on from there. The second
// tries an access, and returns whether that faulted.
void calls_begin(struct image *image, struct user *user, const struct request *request);
bool calls_try_access(struct image *image, struct user *user, struct user_access *access);

// Runs until each process is back from its trap or has ended, or for as long as a sleep could
// sensibly take. `exits` is the count of crash.h when they trapped, or UINT64_MAX if none may end.
// False if the machine has an incident.
bool calls_await(struct image *image, struct user *const *users, unsigned count, uint64_t exits);

// These are whole exchanges that vmfuzz needs for itself. Each returns false, with an incident, if
// the process does not come back. The bytes must lie within one page.
bool calls_make(struct image *image, struct user *user, const struct request *request);
bool calls_put(struct image *image, struct user *user, uint64_t address, const void *bytes,
               size_t length);
bool calls_get(struct image *image, struct user *user, uint64_t address, void *bytes,
               size_t length);

// Asks for the break. A kernel may give only its low half, which is then taken to be near `hint` if
// it can be.
bool calls_learn_size(struct image *image, struct user *user, uint64_t hint);

// A helper that can make a call soon, and if possible is not on this hart.
struct user *calls_helper(struct image *image, unsigned hart);
