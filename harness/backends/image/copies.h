// The steps in which the kernel reaches into a process's memory.
#pragma once

#include "backends/image/steps.h"

// By write, read, open and wait.
extern const struct routine copies_in, copies_out, copies_string, copies_status;

// Sets the hook that sees what open has fetched.
void copies_watch_fetcher(struct image *image, struct hook *hook);
