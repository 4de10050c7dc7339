// What an exec is given, and the process that must come of it.
#pragma once

#include "model/executable.h"
#include "model/model.h"
#include "trace/command.h"

struct runner;

struct program {
    struct text source; // the text after `exec`
    struct command command;
    struct executable executable;
    const char *arguments[ARGUMENT_LIMIT + 1];
};

// What follows the program in every process.
struct process_layout {
    uint64_t guard_size, stack_size;
    VECTOR(struct region) fixtures; // pages that the kernel adds of its own accord
};

// Makes `program` the one that the text names. False with an error if a file cannot be read.
bool program_load(struct runner *runner, struct program *program, const char *text,
                  struct text *error);
// That of p0. It is valid until the first step.
struct program *program_load_first(struct runner *runner, struct text *error);
// Before a boot.
void program_forget_all(struct runner *runner);
void program_free(struct program *program);

void program_fill_call(const struct program *program, struct kernel_call *call);

// Learns the layout from the first process. It lowers the profile's `break_limit` below any
// fixture.
void program_learn_layout(struct runner *runner, struct program *program,
                          const struct kernel_reply *reply);

// For an exec that succeeded. The first is false with evidence if the reply or the arguments on the
// stack are wrong. The second begins the task anew, whether they are or not.
bool program_judge_start(struct runner *runner, const struct program *program,
                         const struct kernel_reply *reply);
void program_start(struct runner *runner, struct task *task, const struct program *program,
                   const struct kernel_reply *reply);

// Pages that a process gets for its heap and stack.
static inline struct region program_data_region(const struct kernel_profile *profile,
                                                uint64_t start, uint64_t end)
{
    unsigned must = ENTRY_R | ENTRY_W;
    return (struct region){.start = start,
                           .end = end,
                           .must = must,
                           .may = profile->has.least_permissions ? must : ENTRY_RWX};
}
