// What an exec is given, and the process that must come of it.
#pragma once

#include "model/model.h"
#include "run/layout.h"
#include "trace/command.h"

struct runner;

struct program {
    struct text source; // the text after `exec`
    struct command command;
    struct executable executable;
    const char *arguments[ARGUMENT_LIMIT + 1];
    uint64_t hash; // of the file, if the kernel keeps files
    char path[sizeof "/image"];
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

// Learns the layout from the first process.
void program_learn_layout(struct runner *runner, struct program *program,
                          const struct kernel_reply *reply);

// A kernel that shifts programs may bring a segment into range that was out of it as written.
bool program_is_safe_as_placed(struct runner *runner, struct program *program,
                               const struct kernel_reply *reply);

// For an exec that succeeded. The first is false with evidence if the reply or the arguments on the
// stack are wrong. The second begins the task anew, whether they are or not.
bool program_judge_start(struct runner *runner, const struct program *program,
                         const struct kernel_reply *reply);
void program_start(struct runner *runner, struct task *task, struct program *program,
                   const struct kernel_reply *reply);
