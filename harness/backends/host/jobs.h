// The methods of the host back end that run the kernel after its boot.
#pragma once

#include "backends/host/state.h"

void jobs_run(struct backend *backend, struct job *const *jobs, unsigned count);
void jobs_attempt(struct backend *backend, struct job *job);
bool jobs_ask_allocator(struct backend *backend, const struct frame *wanted, size_t limit);

// The second takes back all that the kernel has done since the first.
struct machine_trial jobs_begin_trial(void);
void jobs_undo_trial(struct machine_trial trial);
