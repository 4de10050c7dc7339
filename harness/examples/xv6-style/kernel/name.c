// The path of each process's program, for a debugger to read. It is NULL if there was no memory.
#include "defs.h"

static char *names[NPROC];

static char *copy_of(const char *name)
{
    uint64 size = strlen(name) + 1;
    char *copy = kmalloc(size);
    if (copy)
        memmove(copy, name, strlen(name) + 1);
    return copy;
}

void name_drop(struct proc *process)
{
    char *name = names[process - proc];
    names[process - proc] = NULL;
    if (name)
        kmfree(name);
}

void name_set(struct proc *process, const char *path)
{
    name_drop(process);
    names[process - proc] = copy_of(path);
}

void name_inherit(const struct proc *parent, struct proc *child)
{
    const char *name = names[parent - proc];
    names[child - proc] = name ? copy_of(name) : NULL;
}
