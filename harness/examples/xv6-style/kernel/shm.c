// Shared memory in the manner of System V. A segment is an object of zeroes with a key and an id,
// and to attach it is to map that object. It lasts until it is both removed and detached.
#include "defs.h"
#include "fcntl.h"

static struct sleeplock lock; // taken after the memory lock, and before that of objects

static struct shared_segment {
    struct object *object; // NULL if the slot is free
    int key, id;
    uint64 size;
} segments[NSHM];

static struct shared_segment *with_key(int key)
{
    for (int i = 0; i < NSHM && key != IPC_PRIVATE; i++)
        if (segments[i].object && segments[i].key == key)
            return &segments[i];
    return NULL;
}

static struct shared_segment *with_id(int id)
{
    for (int i = 0; i < NSHM; i++)
        if (segments[i].object && segments[i].id == id)
            return &segments[i];
    return NULL;
}

// An id is not used again, so that of a removed segment names no other.
static int create(int key, uint64 size)
{
    static int last_id;
    for (int i = 0; i < NSHM && size > 0 && size <= USERTOP; i++) {
        if (!segments[i].object) {
            segments[i] = (struct shared_segment){object_create(), key, ++last_id, size};
            return last_id;
        }
    }
    return -1;
}

// shmget(key, size, flags)
uint64 sys_shmget(void)
{
    const struct trapframe *registers = myproc()->trapframe;
    int key = (int)registers->a0, flags = (int)registers->a2, id = -1;
    int wants_new = flags & IPC_CREAT && flags & IPC_EXCL;
    acquiresleep(&lock);
    struct shared_segment *segment = with_key(key);
    if (segment && !wants_new && registers->a1 <= segment->size)
        id = segment->id;
    else if (!segment && (flags & IPC_CREAT || key == IPC_PRIVATE))
        id = create(key, registers->a1);
    releasesleep(&lock);
    return id;
}

// shmat(id, NULL, flags)
uint64 sys_shmat(void)
{
    struct proc *process = myproc();
    const struct trapframe *registers = process->trapframe;
    int writes = !(registers->a2 & SHM_RDONLY);
    uint64 address = -1;
    acquiresleep(&lock);
    struct shared_segment *segment = with_id((int)registers->a0);
    if (segment && !registers->a1) {
        struct mapping mapping = {.object = segment->object,
                                  .permissions = writes ? PTE_R | PTE_W : PTE_R,
                                  .is_shared = 1,
                                  .may_write = writes,
                                  .is_segment = 1};
        address = mapping_place(process, &mapping, segment->size);
    }
    releasesleep(&lock);
    return address;
}

// shmdt(address). mprotect and munmap may have cut the attachment into pieces.
uint64 sys_shmdt(void)
{
    struct proc *process = myproc();
    uint64 result = -1;
    for (int i = process->space->mapping_count - 1; i >= 0; i--) {
        struct mapping *mapping = &process->space->mappings[i];
        if (mapping->is_segment && mapping->start - mapping->offset == process->trapframe->a0) {
            mapping_remove(process, mapping);
            result = 0;
        }
    }
    return result;
}

// shmctl(id, IPC_RMID, NULL)
uint64 sys_shmctl(void)
{
    HOLD_MEMORY();
    const struct trapframe *registers = myproc()->trapframe;
    acquiresleep(&lock);
    struct shared_segment *segment =
        (int)registers->a1 == IPC_RMID ? with_id((int)registers->a0) : NULL;
    if (segment) {
        object_close(segment->object);
        segment->object = NULL;
    }
    releasesleep(&lock);
    return segment ? 0 : -1;
}
