#include "model/model.h"

#include <string.h>

void model_init(struct model *model)
{
    for (unsigned i = 0; i < SPACE_LIMIT; i++) {
        model->tasks[i].number = model->spaces[i].number = i;
        space_init(&model->spaces[i], &model->store);
    }
    model->sharing.store = &model->store;
}

static void list_task(struct model *model, struct task *task)
{
    if (!task->listed)
        *VECTOR_PUSH(&model->used) = task;
    task->listed = true;
}

void model_block(struct model *model, struct task *task, bool blocked)
{
    list_task(model, task);
    task->blocked = blocked;
}

void model_join(struct model *model, struct task *task, struct space *space)
{
    list_task(model, task);
    task->space = space;
    task->trapframe = 0;
    task->is_thread = space->tasks++ > 0;
    space->had_threads |= task->is_thread;
    model->processes += task_is_process(task);
}

// There are as many spaces as tasks, so one is free. It is the task's own number unless other tasks
// have stayed on there.
void model_start(struct model *model, struct task *task)
{
    unsigned number = task->number;
    while (model->spaces[number].tasks)
        number = (number + 1) % SPACE_LIMIT;
    model_join(model, task, &model->spaces[number]);
}

void model_end(struct model *model, struct task *task)
{
    if (!task->space)
        return;
    if (--task->space->tasks == 0) {
        sharing_forget_space(&model->sharing, task->space);
        space_clear(task->space);
    }
    task->space = NULL;
    model->processes -= task_is_process(task);
}

void model_inherit(struct task *child, const struct task *parent)
{
    child->stack_pointer = parent->stack_pointer;
    child->saved_register = parent->saved_register;
    memcpy(child->descriptors, parent->descriptors, sizeof child->descriptors);
    memcpy(child->segments, parent->segments, sizeof child->segments);
    if (child->space == parent->space)
        return;
    child->space->at = parent->space->at;
    space_copy(child->space, parent->space, UINT64_MAX);
}

void model_reset(struct model *model)
{
    VECTOR_EACH(task, &model->used) {
        model_end(model, *task);
        **task = (struct task){.number = (*task)->number};
    }
    model->used.count = 0;
    sharing_reset(&model->sharing);
}

void model_free(struct model *model)
{
    model_reset(model);
    for (unsigned i = 0; i < SPACE_LIMIT; i++)
        space_free(&model->spaces[i]);
    VECTOR_FREE(&model->used);
    sharing_free(&model->sharing);
    page_store_free(&model->store);
}
