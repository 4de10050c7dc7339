// Runs `make -n`, which runs whatever a Makefile has in $(shell ...), and so may never end.
#pragma once

#include "base/text.h"

enum make_result {
    MAKE_ANSWERED, // the output has the commands
    MAKE_FAILED,   // it has make's complaint
    MAKE_STOPPED,  // it has a sentence that says why: make hung, or the user interrupted it
};

// $(CC) in the commands.
#define MAKE_COMPILER "vmfuzz-marker-gcc"

// Asks for the commands that would make `goal`, or with NULL the first one. `folder` is a scratch
// copy of the tree. Nothing that make has started outlives the call.
enum make_result make_ask(const char *folder, const char *goal, double seconds,
                          struct text *output);
