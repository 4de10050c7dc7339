// Runs a command under ptrace, to see each program that it starts before that program's first
// instruction. So no QEMU ever runs, by whatever path it is named, and no child can get away.
#pragma once

#include "base/file.h"

#include <sys/types.h>

struct guard_request {
    const char *command, *folder;
    char *const *environment;
    int output; // takes both streams

    // The stand-in for QEMU writes this file: its folder, then its name and arguments, each ended
    // by a NUL. The guard does the same for a real QEMU, and ends the command once the file exists.
    const char *record;

    // On SIGTERM, the guard writes the command line of the youngest process here and ends them all.
    const char *last_process;
};

// Whether this host lets a process trace its children. If not, a guard only ends them.
bool guard_can_trace(void);

// Returns the guard's process id, or -1. It exits with the command's status, after all that the
// command started has ended. It also ends them if the caller dies.
pid_t guard_start(const struct guard_request *request);
