// Exec on demand. A program's pages stay in its file until they are used, so the file cannot be
// written or emptied while the program runs. It can be removed.
#include "defs.h"
#include "elf.h"

// Notes a segment, which must lie above the earlier ones. Returns 0 to leave it to exec, which
// loads it at once or finds what is wrong with it.
int demand_defer(struct program *program, struct inode *file, const struct proghdr *header,
                 int permissions)
{
    if (!program->object) {
        program->object = object_open(file);
        object_count_runner(program->object, 1);
    }
    uint64 size = isize(file), limit = header->vaddr + header->memsz;
    if (program->count == NSEGMENT || limit > USERTOP || header->off > size ||
        header->filesz > size - header->off)
        return 0;
    program->segments[program->count++] =
        (struct segment){PGROUNDUP(limit), header->vaddr, header->filesz, header->off, permissions};
    return 1;
}

void demand_copy(const struct program *from, struct program *to)
{
    memmove(to, from, sizeof *to);
    if (to->object)
        object_count_runner(object_share(to->object), 1);
}

void demand_close(struct program *program)
{
    if (program->object) {
        object_count_runner(program->object, -1);
        object_close(program->object);
    }
    program->object = NULL;
    program->count = 0;
}

// Pages that sbrk takes away come back as zeroes.
void demand_cut(struct program *program, uint64 limit)
{
    for (int i = 0; i < program->count; i++)
        if (program->segments[i].limit > limit)
            program->segments[i].limit = limit;
}

// A segment may start anywhere in the file, so one of its pages may span two of the file's.
static void fill(char *frame, struct object *object, const struct segment *segment, uint64 page)
{
    uint64 skipped = page - segment->address;
    uint length = skipped < segment->length ? part_in_page(0, segment->length - skipped) : 0;
    for (uint done = 0, part; done < length; done += part) {
        uint64 offset = segment->offset + skipped + done;
        part = part_in_page(offset, length - done);
        object_read(object, frame + done, offset, part);
    }
}

// As space_fault, for a page below the break.
int demand_fault(struct proc *process, uint64 page)
{
    struct program *program = &process->space->program;
    const struct segment *segment = NULL;
    for (int i = 0; i < program->count && !segment; i++)
        if (page < program->segments[i].limit)
            segment = &program->segments[i];
    char *frame = add_page(process->pagetable, page, segment ? segment->permissions : PTE_W);
    if (frame && segment)
        fill(frame, program->object, segment, page);
    return frame != NULL;
}
