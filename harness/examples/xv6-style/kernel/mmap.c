// Mappings of files and of zeroes, private or shared. Callers hold the memory lock.
#include "defs.h"
#include "fcntl.h"

// One that overlaps the range, or NULL. An empty range finds one that has pages on both sides.
struct mapping *mapping_find(struct space *space, uint64 start, uint64 limit)
{
    for (int i = 0; i < space->mapping_count; i++)
        if (space->mappings[i].start < limit && start < space->mappings[i].limit)
            return &space->mappings[i];
    return NULL;
}

// The copy has a reference of its own to the object.
struct mapping *mapping_add(struct space *space, const struct mapping *original)
{
    if (original->object)
        object_share(original->object);
    return memmove(&space->mappings[space->mapping_count++], original, sizeof *original);
}

// Afterwards no mapping straddles the address.
void mapping_cut(struct space *space, uint64 address)
{
    struct mapping *lower = mapping_find(space, address, address);
    if (!lower)
        return;
    struct mapping *upper = mapping_add(space, lower);
    upper->offset += address - lower->start;
    upper->start = lower->limit = address;
}

// Call it whenever a mapping is about to lose its right to write.
void mapping_write_back(const struct mapping *mapping)
{
    if (mapping->is_shared && mapping->permissions & PTE_W)
        object_write_back(mapping->object, mapping->offset, mapping->limit - mapping->start);
}

// The last mapping moves into its place.
void mapping_remove(struct proc *process, struct mapping *mapping)
{
    struct space *space = process->space;
    uvmunmap(process->pagetable, mapping->start, (mapping->limit - mapping->start) / PGSIZE, 1);
    mapping_write_back(mapping);
    if (mapping->object)
        object_close(mapping->object);
    memmove(mapping, &space->mappings[--space->mapping_count], sizeof *mapping);
}

// Adds a copy of the mapping in the highest gap that has room. Returns its address, or -1.
uint64 mapping_place(struct proc *process, struct mapping *mapping, uint64 length)
{
    struct space *space = process->space;
    uint64 size = PGROUNDUP(length), top = USERTOP;
    while (space->mapping_count < NMAP && top > PGROUNDUP(process->sz) + size) {
        struct mapping *obstacle = mapping_find(space, top - size, top);
        if (!obstacle) {
            mapping->start = top - size;
            mapping->limit = top;
            return mapping_add(space, mapping)->start;
        }
        top = obstacle->start;
    }
    return -1;
}

// As space_fault, for a page above the break.
int mapping_fault(struct proc *process, uint64 page, int access)
{
    struct mapping *mapping = mapping_find(process->space, page, page + PGSIZE);
    if (!mapping || !(mapping->permissions & access))
        return 0;
    uint64 offset = mapping->offset + (page - mapping->start);
    if (!mapping->is_shared) {
        char *frame = add_page(process->pagetable, page, mapping->permissions);
        if (frame && mapping->object)
            object_read(mapping->object, frame, offset, PGSIZE);
        return frame != NULL;
    }
    char *frame = object_page(mapping->object, offset);
    if (!frame ||
        mappages(process->pagetable, page, PGSIZE, (uint64)frame, mapping->permissions | PTE_U) < 0)
        return 0;
    kshare(frame);
    return 1;
}

// Returns -1 for unknown bits. A page that allows anything can also be read.
int permissions_for(int protection)
{
    if (protection & ~(PROT_READ | PROT_WRITE | PROT_EXEC))
        return -1;
    return (protection ? PTE_R : 0) | (protection & PROT_WRITE ? PTE_W : 0) |
           (protection & PROT_EXEC ? PTE_X : 0);
}

int is_page_range(uint64 start, uint64 length)
{
    return start % PGSIZE == 0 && start <= MAXVA && length <= MAXVA - start;
}

// Gives the mapping its object. Returns whether the file allows the mapping.
static int attach_file(struct mapping *mapping, const struct file *file)
{
    if (!file || file->type != FD_INODE || !file->readable)
        return 0;
    mapping->may_write = !mapping->is_shared || file->writable;
    if (mapping->permissions & PTE_W && !mapping->may_write)
        return 0;
    mapping->object = object_open(file->ip);
    return 1;
}

// mmap(address, length, protection, flags, descriptor, offset). The address is only a hint, and is
// not taken. The function is weak, so that a copy of this kernel can try one of its own.
__attribute__((weak)) uint64 sys_mmap(void)
{
    struct proc *process = myproc();
    const struct trapframe *registers = process->trapframe;
    uint64 length = registers->a1;
    int flags = (int)registers->a3, sharing = flags & ~MAP_ANONYMOUS;
    struct mapping mapping = {.offset = registers->a5,
                              .permissions = permissions_for((int)registers->a2),
                              .is_shared = sharing == MAP_SHARED,
                              .may_write = 1};
    if (length == 0 || !is_page_range(mapping.offset, length) || mapping.permissions < 0 ||
        (sharing != MAP_SHARED && sharing != MAP_PRIVATE))
        return -1;
    if (flags & MAP_ANONYMOUS)
        mapping.object = mapping.is_shared ? object_create() : NULL;
    else if (!attach_file(&mapping, file_of(process, (uint)registers->a4)))
        return -1;
    uint64 address = mapping_place(process, &mapping, length);
    if (mapping.object)
        object_close(mapping.object);
    return address;
}

// munmap(address, length). Whatever in the range is no mapping stays as it is.
uint64 sys_munmap(void)
{
    struct proc *process = myproc();
    struct space *space = process->space;
    uint64 start = process->trapframe->a0, length = process->trapframe->a1;
    if (length == 0 || !is_page_range(start, length))
        return -1;
    uint64 limit = start + PGROUNDUP(length);
    struct mapping *mapping = mapping_find(space, start, start);
    if (mapping && limit < mapping->limit && space->mapping_count == NMAP)
        return -1; // the hole would leave one mapping too many
    mapping_cut(space, start);
    mapping_cut(space, limit);
    while ((mapping = mapping_find(space, start, limit)))
        mapping_remove(process, mapping);
    return 0;
}
