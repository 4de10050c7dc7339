// Page faults, and copies to and from a process.
#include "memory.h"

uint64_t user_translate(uint64_t root, uint64_t address, unsigned access)
{
    uint64_t entry = slot_read(table_slot(root, address, false));
    unsigned needed = PAGE_VALID | PAGE_USER | access;
    return (entry & needed) == needed ? entry_frame(entry) + address % PAGE_SIZE : 0;
}

int user_fault(uint64_t root, uint64_t address, unsigned access)
{
    uint64_t slot = table_slot(root, address, false), entry = slot_read(slot);
    if (access != PAGE_WRITE || !(entry & PAGE_COPY))
        return -1;
    uint64_t original = entry_frame(entry), frame = original;
    if (frame_is_shared(original)) {
        frame = frame_allocate();
        if (!frame)
            return -1;
        memcpy((void *)frame, (const void *)original, PAGE_SIZE);
    }
    slot_write(slot, address, entry_make(frame, (entry & PAGE_FLAGS & ~PAGE_COPY) | PAGE_WRITE));
    if (frame != original)
        frame_release(original);
    return 0;
}

// Where the kernel may make this access for the process, or NULL.
static char *reach(uint64_t root, uint64_t address, unsigned access)
{
    if (!user_translate(root, address, access) && user_fault(root, address, access) != 0)
        return NULL;
    return (char *)user_translate(root, address, access);
}

static uint64_t part_in_page(uint64_t address, uint64_t size)
{
    uint64_t room = PAGE_SIZE - address % PAGE_SIZE;
    return size < room ? size : room;
}

int user_read(uint64_t root, void *to, uint64_t address, uint64_t size)
{
    for (uint64_t done = 0, part; done < size; done += part) {
        const char *source = reach(root, address + done, PAGE_READ);
        if (!source)
            return -1;
        part = part_in_page(address + done, size - done);
        memcpy((char *)to + done, source, part);
    }
    return 0;
}

int user_write(uint64_t root, uint64_t address, const void *from, uint64_t size)
{
    for (uint64_t done = 0, part; done < size; done += part) {
        char *target = reach(root, address + done, PAGE_WRITE);
        if (!target)
            return -1;
        part = part_in_page(address + done, size - done);
        memcpy(target, (const char *)from + done, part);
        __asm__ volatile("fence.i"); // the page may hold code too
    }
    return 0;
}

int user_read_string(uint64_t root, char *to, uint64_t address, uint64_t limit)
{
    const char *source = NULL;
    for (uint64_t done = 0; done < limit; done++) {
        if (!source || (address + done) % PAGE_SIZE == 0)
            source = reach(root, address + done, PAGE_READ);
        if (!source)
            return -1;
        to[done] = *source++;
        if (!to[done])
            return 0;
    }
    return -1;
}
