// The core's mappings and threads. A copy of core/ may be from before it had them, and then these
// offer and serve nothing.
#pragma once

#include "interface/kernel.h"
#include "tlb.h"

// After core_describe and core_start.
void core_offer_sharing(struct kernel_profile *profile);
void core_start_sharing(void);

// Serves a REQUEST_STEP or a REQUEST_FAULT that core_call cannot, and returns whether it was one.
bool core_call_sharing(const struct kernel_call *call, struct kernel_reply *reply);

// For a process or a table that is about to run.
struct table_switch core_switch(unsigned space);
