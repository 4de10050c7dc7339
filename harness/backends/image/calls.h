// System calls and faults, as user mode makes them.
#pragma once

#include "backends/image/binding.h"
#include "backends/image/users.h"
#include "interface/backend.h"
#include "machine/user.h"

struct description;

struct request {
    enum call call;
    uint64_t arguments[CALL_ARGUMENTS];
};

struct calls {
    bool has_idled; // a hart had nothing to run since calls_await saw progress
    const struct form *forms[CALL_COUNT]; // NULL for a call that the kernel lacks
    enum convention convention;
    bool lacks_disk;           // on which vmfuzz could make a file
    bool needs_status_address; // its wait does not take 0 to mean no address
    uint64_t open_flags[OPEN_MODE_COUNT];
    uint64_t eager, lazy; // sbrk's second argument
};

// Chooses the forms that need no trial.
void calls_bind(struct calls *calls, const struct description *description,
                enum convention convention);

// The next way in which the kernel might take the call, or NULL. `last` is NULL at first.
const struct form *calls_next_form(const struct image *image, enum call call,
                                   const struct form *last);

uint64_t calls_create_flags(const struct calls *calls);

// A wait for any child, whose status nobody wants. A second argument says that the kernel must be
// given some address all the same.
static inline struct request calls_plain_wait(const struct calls *calls)
{
    return (struct request){CALL_WAIT, {0, calls->needs_status_address}};
}

static inline bool calls_drops_status(const struct request *request)
{
    return request->call == CALL_WAIT && request->arguments[1];
}

static inline bool calls_has(const struct calls *calls, enum call call)
{
    return calls->forms[call] && *calls->forms[call]->name;
}

// Whether the result of the process's last call, which was this one, says that it failed.
bool calls_has_failed(const struct image *image, const struct user *user, enum call call);

struct system_call calls_spell(const struct calls *calls, const struct user *user,
                               const struct request *request);

// These make a process that is held on a hart trap, and turns_run carries on from there.
// calls_try_access traps only if the access faults, and returns whether it did.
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

// Like calls_make, but also false if the call's result says that it failed.
bool calls_succeed(struct image *image, struct user *user, struct request request);

// Asks for the break. A kernel may give only its low half, which is then taken to be near `hint` if
// it can be.
bool calls_learn_size(struct image *image, struct user *user, uint64_t hint);

// A helper that can make a call soon, and if possible is not on this hart.
struct user *calls_helper(struct image *image, unsigned hart);
