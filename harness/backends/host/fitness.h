// How well the host can serve a kernel: the trials that its adapter makes during the boot, and what
// the profile then says about them.
#pragma once

#include "base/text.h"

struct fitness {
    struct text unchecked, unfit, detected; // the profile's, once they have been added to
    struct text stood_in;                   // the first thing that the boot had to do without
    struct text trial_reason;
    double emptied_at[64]; // the CPU's clock when the allocator had been asked 2^index times
};

void fitness_forget(struct fitness *fitness);

// While the allocator is first emptied, after each of its answers: sees whether they get slower.
void fitness_time_answer(size_t count);

// The allocator, on being emptied after the boot, went on to what `reason` says.
void fitness_note_eviction(const char *reason);

// After the boot. If it did without something and then went wrong, the kernel is not to blame.
void fitness_excuse_boot(void);
