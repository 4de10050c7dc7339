// What the kernel in an image promises: little for a tree, and much for the core.
#pragma once

#include "base/text.h"
#include "interface/kernel.h"

struct image;

// The texts that the profile points to.
struct profile_words {
    struct text helpers, detected, unchecked, binding_advice;
    enum paging_mode own_mode; // that a tree has been seen to choose
};

// The part that needs no boot. False with an error if the kernel cannot run with these options.
bool profile_describe(struct image *image, const struct machine_options *options,
                      struct kernel_profile *profile, struct text *error);
// The rest, from what the boot has shown. `first` is the reply to the exec that made p0.
void profile_complete(struct image *image, struct kernel_profile *profile,
                      const struct kernel_reply *first);
// Also after a boot that has failed.
void profile_list_helpers(struct image *image, struct kernel_profile *profile);
void profile_complete_for_watching(struct image *image, struct kernel_profile *profile);
void profile_free(struct profile_words *words);
