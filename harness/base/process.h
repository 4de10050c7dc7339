// Child processes. No shell is involved, and no child outlives its parent.
#pragma once

#include "base/text.h"

#include <sys/types.h>

struct process_request {
    const char *const *arguments;   // ends with NULL; the first is looked up in PATH
    const char *const *environment; // NAME=VALUE strings to add, ending with NULL; or NULL
    const char *folder;             // where it starts, or NULL
    int input, output, errors;      // descriptors for its three streams; 0 means /dev/null
};

// Starts the child in a process group of its own, so that Ctrl-C reaches only the parent.
// Returns its id, or -1 with an error.
pid_t process_start(const struct process_request *request, struct text *error);

// Calls the function in a copy of this process, and returns what process_wait does.
int process_call(void (*function)(void *context), void *context);

// Waits for the child. Returns its exit status, or 128 plus the signal that ended it.
int process_wait(pid_t child);

// Kills the child and its process group, and waits for it.
void process_kill(pid_t child);

// Runs a command to its end and appends both of its output streams to `output`. Returns what
// process_wait does, or -1 (with the cause in `output`) if it cannot start or passes `seconds`.
int process_run(const char *const *arguments, const char *folder, double seconds,
                struct text *output);

// The path of a program in PATH, which the caller frees, or NULL.
char *process_find(const char *name);
