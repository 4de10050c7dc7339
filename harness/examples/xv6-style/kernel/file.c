// Open files. filedup and fileclose also take NULL, for an unused descriptor.
#include "defs.h"

struct devsw devsw[NDEV];

static struct file files[NFILE];

struct file *filealloc(void)
{
    for (struct file *file = files; file < files + NFILE; file++)
        if (__sync_bool_compare_and_swap(&file->references, 0, 1))
            return file;
    return NULL;
}

struct file *filedup(struct file *file)
{
    if (file)
        __sync_fetch_and_add(&file->references, 1);
    return file;
}

void fileclose(struct file *file)
{
    struct inode *inode = file ? file->ip : NULL;
    if (file && __sync_sub_and_fetch(&file->references, 1) == 0)
        iput(inode);
}
