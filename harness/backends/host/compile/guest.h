// A port that is compiled for RISC-V, and a library that runs it on the emulated CPU.
#pragma once

#include "backends/host/compile/plan.h"

// Builds the guest, and plans the library.
bool guest_plan(struct plan *plan, struct text *error);

// The new unit is valid until the next is added.
struct unit *guest_add_unit(struct plan *plan, unsigned xlen, const char *folder,
                            const char *source);
