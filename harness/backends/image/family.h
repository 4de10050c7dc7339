// Births and deaths. A step is over only when a process that it ended has been reaped, since that
// is when many kernels free its memory.
#pragma once

#include "backends/image/calls.h"

// After the parent's fork has returned: waits for the child to run. NULL if the fork failed, or if
// the machine has an incident.
struct user *family_greet(struct image *image, struct user *parent, struct user *child);
// The whole fork.
struct user *family_fork(struct image *image, struct user *parent);

// family_expect_thread gives the call that makes a thread with its stack in this page.
// family_start_thread also makes that call, and waits for the thread to run.
struct request family_expect_thread(struct image *image, struct user *parent, uint64_t page);
struct user *family_start_thread(struct image *image, struct user *parent);

// The call with which the process or thread ends.
struct request family_last_call(const struct image *image, const struct user *user);

// These return false if the machine has an incident.

// The process exits, and is not yet reaped.
bool family_exit(struct image *image, struct user *user);
// Has the parent of a dead process wait for it. An orphan is left to the kernel.
bool family_reap(struct image *image, struct user *user);
// Does family_exit and then family_reap.
bool family_end(struct image *image, struct user *user);

// The parent's wait has returned.
void family_note_wait(struct image *image, const struct user *parent);

// Whether the process's table has gone back to the allocator.
bool family_is_dismantled(struct image *image, const struct user *user);
