// Where the parts of a new process lie. Most kernels put the program where its file says, and then
// a guard, the stack and the heap; they must always do so. With any other, each exec is observed.
#pragma once

#include "interface/kernel.h"
#include "model/executable.h"

struct runner;

// What p0 shows about every process.
struct process_layout {
    bool is_usual;
    uint64_t guard_size, stack_size;
    VECTOR(struct region) fixtures; // pages that the kernel adds of its own accord
};

// Where one exec has put things.
struct placement {
    uint64_t shift; // of the program, from the addresses in its file
    uint64_t stack, stack_end;
};

// It lowers the profile's `break_limit` below any fixture.
void layout_learn(struct runner *runner, const struct executable *executable,
                  const struct kernel_reply *reply);

// For an executable that has been judged without a shift.
struct placement layout_observe(struct runner *runner, const struct executable *executable,
                                const struct kernel_reply *reply);

// False with evidence if the break or the entry is in the wrong place.
bool layout_judge(struct runner *runner, const struct executable *executable,
                  const struct kernel_reply *reply);

// Fills an empty space. The executable has been judged with the placement's shift.
void layout_apply(struct runner *runner, struct space *space, const struct executable *executable,
                  const struct placement *placement, const struct kernel_reply *reply);

// Adds the region wherever the space has nothing yet.
void layout_fill_gaps(struct space *space, struct region region);

// Pages that a process gets for its heap and stack.
static inline struct region layout_data_region(const struct kernel_profile *profile, uint64_t start,
                                               uint64_t end)
{
    unsigned must = ENTRY_R | ENTRY_W;
    return (struct region){.start = start,
                           .end = end,
                           .must = must,
                           .may = profile->has.least_permissions ? must : ENTRY_RWX};
}
