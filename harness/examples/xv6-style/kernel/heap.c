// Small objects, each in a block of one size. The frames that hold them are never given back.
#include "defs.h"

union block {
    union block *next;
    char bytes[MAXPATH];
};

static struct spinlock lock;
static union block *spare;

void kmfree(void *object)
{
    union block *block = object;
    acquire(&lock);
    block->next = spare;
    spare = block;
    release(&lock);
}

void *kmalloc(uint64 size)
{
    if (size > sizeof(union block))
        return NULL;
    union block *fresh = spare ? NULL : kalloc();
    for (uint i = 0; fresh && i < PGSIZE / sizeof *fresh; i++)
        kmfree(&fresh[i]);
    acquire(&lock);
    union block *block = spare;
    spare = block ? block->next : NULL;
    release(&lock);
    return block;
}
