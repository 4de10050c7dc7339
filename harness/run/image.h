// What an exec is given, and the process that must come of it.
#pragma once

#include "check/world.h"
#include "model/executable.h"
#include "trace/command.h"

struct image {
    struct text source; // the text after `exec`
    struct command command;
    struct executable executable;
    const char *arguments[ARGUMENT_LIMIT + 1];
};

// Valid until the next call for the same hart. NULL with an error if a file cannot be read.
const struct image *image_get(unsigned hart, const char *text, struct text *error);
const struct image *image_get_first(struct text *error); // that of p0
void image_forget(void);

void image_fill_call(const struct image *image, struct kernel_call *call);

// From the first process: the size of the stack, and any pages that the kernel adds of its own
// accord. It lowers the profile's `break_limit` below those.
void image_learn_layout(const struct image *image, const struct kernel_reply *reply,
                        struct kernel_profile *profile);
uint64_t image_stack_size(void);

// Begins the space anew after an exec that succeeded. False with evidence if the reply or the
// arguments on the stack are wrong.
bool image_adopt(struct space *space, const struct image *image, const struct kernel_reply *reply);

// Pages that a process gets for its heap and stack.
static inline struct region image_data_region(uint64_t start, uint64_t end)
{
    unsigned must = ENTRY_R | ENTRY_W;
    return (struct region){
        .start = start, .end = end, .must = must, .may = world.profile->exact ? must : ENTRY_RWX};
}
