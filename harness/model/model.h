// The reference model: tasks, the address spaces that they run in, and the memory objects behind
// those. It says what each task must observe, and not how the kernel brings that about.
#pragma once

#include "interface/kernel.h"
#include "model/sharing.h"

// What a trace calls pN or tN, by the numbers of interface/kernel.h. A table that a trace makes for
// itself counts as a task too, since the trace can load and store under it.
struct task {
    unsigned number;
    struct space *space; // NULL unless it is alive
    uint64_t stack_pointer;
    uint64_t saved_register;                      // what run/trapframe.h last put in its trapframe
    uint64_t trapframe;                           // its address, if that is not the profile's
    uint8_t descriptors[FILE_NAMES];              // DESCRIPTOR_ bits
    const struct source *segments[SEGMENT_NAMES]; // that it can name to the kernel
    bool is_thread;                               // it began in a space that existed
    bool blocked;                                 // in the middle of a step
    bool listed;                                  // in the model's `used`
};

struct model {
    struct page_store store;
    struct task tasks[SPACE_LIMIT];
    struct space spaces[SPACE_LIMIT];
    VECTOR(struct task *) used; // those that have been alive since the last reset
    unsigned processes;         // alive now
    struct sharing sharing;
};

// For a model that is all zeroes. It must stay at one address.
void model_init(struct model *model);
// Every task ends.
void model_reset(struct model *model);
// Likewise, and its memory goes back to the host. It can still be used.
void model_free(struct model *model);

// A task that is not alive begins in a new, empty space, or in that of another task.
void model_start(struct model *model, struct task *task);
void model_join(struct model *model, struct task *task, struct space *space);
// The space goes with the last of its tasks. The task keeps its descriptors, for an exec.
void model_end(struct model *model, struct task *task);

// A task that is blocked takes no other step, and its name is not given to a new one.
void model_block(struct model *model, struct task *task, bool blocked);

// Gives a task that has just started all that another has, as fork does. A thread has the memory
// already.
void model_inherit(struct task *child, const struct task *parent);

static inline bool task_is_process(const struct task *task)
{
    return task->number < FIRST_TABLE_SPACE;
}
