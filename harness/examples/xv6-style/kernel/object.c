// What a mapping shows: a file, or zeroes. An object owns one frame for each page that has been
// used through a shared mapping, for as long as it has a reference. Such a frame is newer than the
// disk, so reads and writes of the file come here too.
#include "defs.h"
#include "fs.h"

struct object {
    int references;
    int runners;         // programs that may still fetch pages from it; it cannot be written
    struct inode *inode; // NULL for zeroes
    pagetable_t pages;   // the frames by their offset, in a table that no hart runs; or NULL
    uint64 limit;        // above all of those
};

// Taken after the memory lock and before the file system's. A file's size changes only under it.
static struct sleeplock lock;

// One for each file, and then more than all mappings and shared segments together can hold.
static struct object objects[FS_FILES + NPROC * (NMAP + 1) + NSHM];

// It can be read and written for as long as the caller holds the inode.
struct object *object_of(struct inode *inode)
{
    struct object *object = &objects[inumber(inode)];
    __atomic_store_n(&object->inode, inode, __ATOMIC_RELAXED); // always the same value
    return object;
}

// These three return a reference for object_close to drop.
struct object *object_open(struct inode *inode)
{
    return object_share(object_of(inode));
}

struct object *object_create(void)
{
    acquiresleep(&lock);
    struct object *object = &objects[FS_FILES];
    while (object->references)
        object++;
    object->references = 1;
    releasesleep(&lock);
    return object;
}

struct object *object_share(struct object *object)
{
    acquiresleep(&lock);
    if (object->references++ == 0)
        idup(object->inode);
    releasesleep(&lock);
    return object;
}

// Each mapping has written its pages back by now.
void object_close(struct object *object)
{
    acquiresleep(&lock);
    if (--object->references == 0) {
        if (object->pages)
            uvmfree(object->pages, object->limit);
        object->pages = NULL;
        object->limit = 0;
        if (object->inode)
            iput(object->inode);
    }
    releasesleep(&lock);
}

void object_count_runner(struct object *object, int change)
{
    acquiresleep(&lock);
    object->runners += change;
    releasesleep(&lock);
}

// Where the byte is if its page has a frame, or NULL.
static char *in_memory(const struct object *object, uint64 offset)
{
    pte_t *entry = offset < object->limit ? walk(object->pages, offset, 0) : NULL;
    return entry && *entry ? (char *)PTE2PA(*entry) + offset % PGSIZE : NULL;
}

// How much of a range lies before the end of the file.
static uint64 part_in_file(const struct object *object, uint64 offset, uint64 length)
{
    uint64 size = object->inode ? isize(object->inode) : 0;
    uint64 rest = offset < size ? size - offset : 0;
    return length < rest ? length : rest;
}

static int read_part(const struct object *object, char *to, uint64 offset, uint length)
{
    int count = (int)part_in_file(object, offset, length);
    const char *bytes = in_memory(object, offset);
    if (bytes)
        memmove(to, bytes, count);
    else if (count)
        readi(object->inode, 0, (uint64)to, offset, count);
    return count;
}

// Both stay within one page of the file, and return what readi and writei would.
int object_read(struct object *object, char *to, uint64 offset, uint length)
{
    acquiresleep(&lock);
    int count = read_part(object, to, offset, length);
    releasesleep(&lock);
    return count;
}

int object_write(struct object *object, char *from, uint64 offset, uint length)
{
    acquiresleep(&lock);
    int count = object->runners ? -1 : writei(object->inode, 0, (uint64)from, offset, length);
    char *bytes = in_memory(object, offset);
    if (bytes && count > 0)
        memmove(bytes, from, count);
    releasesleep(&lock);
    return count;
}

int object_truncate(struct object *object)
{
    acquiresleep(&lock);
    int result = object->runners ? -1 : 0;
    if (result == 0) {
        itrunc(object->inode);
        uint64 offset = 0;
        for (; next_page(object->pages, &offset, object->limit); offset += PGSIZE)
            memset(in_memory(object, offset), 0, PGSIZE);
    }
    releasesleep(&lock);
    return result;
}

static char *load_page(struct object *object, uint64 offset)
{
    if (!object->pages)
        object->pages = uvmcreate();
    pte_t *entry = object->pages ? walk(object->pages, offset, 1) : NULL;
    char *frame = entry ? kalloc() : NULL;
    if (!frame)
        return NULL;
    read_part(object, memset(frame, 0, PGSIZE), offset, PGSIZE);
    *entry = PA2PTE(frame) | PTE_R | PTE_V;
    if (object->limit <= offset)
        object->limit = offset + PGSIZE;
    return frame;
}

// The frame that all shared mappings have for a page, or NULL for lack of memory.
char *object_page(struct object *object, uint64 offset)
{
    acquiresleep(&lock);
    char *frame = in_memory(object, offset);
    if (!frame)
        frame = load_page(object, offset);
    releasesleep(&lock);
    return frame;
}

// It stops at the end of the file, so it needs no new block and cannot fail.
void object_write_back(struct object *object, uint64 start, uint64 length)
{
    acquiresleep(&lock);
    uint64 limit = start + part_in_file(object, start, length);
    for (uint64 offset = start; offset < limit; offset += PGSIZE) {
        char *frame = in_memory(object, offset);
        if (frame)
            writei(object->inode, 0, (uint64)frame, offset, part_in_file(object, offset, PGSIZE));
    }
    releasesleep(&lock);
}
