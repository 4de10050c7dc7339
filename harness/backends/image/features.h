// Finds out which of the binding's forms really do what their section says, by trying each once and
// undoing that. A form that brings the kernel down counts too, so that the fuzzer can show it.
#pragma once

#include "backends/image/binding.h"
#include "interface/kernel.h"

struct image;
struct user;

struct features {
    struct kernel_sharing sharing;
    uint64_t operations; // OPERATION_BITs of the steps that this makes possible
};

// Before any process of a trace exists. False if the machine has an incident.
bool features_prepare(struct image *image, struct user *keeper);

// Chooses the forms of `calls` from CALL_PROTECT on. `first` is p0.
void features_learn(struct image *image, struct user *first);
