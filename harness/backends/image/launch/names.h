// The numbers that a built tree gives to its system calls and to constants such as O_CREATE.
#pragma once

#include "backends/image/launch/definitions.h"
#include "backends/image/launch/launch.h"

struct launch_call {
    char *name; // in lower case and without a prefix, as "fork"
    uint64_t number;
    char *prototype; // as user programs see it, on one line; or NULL
};

struct launch_names {
    VECTOR(struct launch_call) calls;
    definition_list definitions;
};

// Looks first at what the compiler saw, after the preprocessor, for SYS_fork, SYSCALL_FORK and
// __NR_fork as macros or in enums. If that gives no call, it looks at the stubs in the user
// programs, and then at the text of the sources, where it also knows Rust's constants and enums.
void launch_names_read(const struct launch *launch, struct launch_names *names);
// The same for a kernel that was not built by a launch command, from the headers below the folder.
void launch_names_read_headers(const char *folder, struct launch_names *names);
void launch_names_free(struct launch_names *names);

bool launch_call_number(const struct launch_names *names, const char *name, uint64_t *number);

// The value of a macro or enumerator that is seen where system calls or the flags of open and mmap
// are used.
bool launch_constant(const struct launch_names *names, const char *name, uint64_t *value);
