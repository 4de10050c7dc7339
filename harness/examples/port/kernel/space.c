// Address spaces, each known by its top table.
#include "memory.h"

int space_map(uint64_t root, uint64_t address, uint64_t frame, unsigned flags)
{
    uint64_t slot = table_slot(root, address, true);
    if (!slot)
        return -1;
    if (slot_read(slot) & PAGE_VALID)
        panic("mapped twice");
    slot_write(slot, address, entry_make(frame, flags));
    return 0;
}

int space_map_device(uint64_t root, uint64_t address, uint64_t physical, uint64_t size,
                     unsigned flags)
{
    for (uint64_t done = 0; done < size; done += PAGE_SIZE) {
        if (space_map(root, address + done, physical + done, flags) != 0) {
            space_unmap(root, address, done, false);
            return -1;
        }
    }
    return 0;
}

static int map_zeroed(uint64_t root, uint64_t address, unsigned flags)
{
    uint64_t frame = frame_allocate();
    if (!frame)
        return -1;
    memset((void *)frame, 0, PAGE_SIZE);
    if (space_map(root, address, frame, flags) == 0)
        return 0;
    frame_release(frame);
    return -1;
}

int space_grow(uint64_t root, uint64_t address, uint64_t size, unsigned flags)
{
    for (uint64_t done = 0; done < size; done += PAGE_SIZE) {
        if (map_zeroed(root, address + done, flags) != 0) {
            space_unmap(root, address, done, true);
            return -1;
        }
    }
    return 0;
}

void space_unmap(uint64_t root, uint64_t address, uint64_t size, bool releases)
{
    for (uint64_t page = address; page < address + size; page += PAGE_SIZE) {
        uint64_t slot = table_slot(root, page, false), entry = slot_read(slot);
        if (!(entry & PAGE_VALID))
            panic("not mapped");
        slot_write(slot, page, 0);
        if (releases)
            frame_release(entry_frame(entry));
    }
}

static uint64_t defer_writes(uint64_t entry)
{
    return (entry & (PAGE_WRITE | PAGE_SHARED)) == PAGE_WRITE
               ? (entry & ~(uint64_t)PAGE_WRITE) | PAGE_COPY
               : entry;
}

void space_protect(uint64_t root, uint64_t address, uint64_t size, unsigned flags)
{
    for (uint64_t page = address; page < address + size; page += PAGE_SIZE) {
        uint64_t slot = table_slot(root, page, false), frame = entry_frame(slot_read(slot));
        uint64_t entry = entry_make(frame, flags);
        slot_write(slot, page, frame_is_shared(frame) ? defer_writes(entry) : entry);
    }
}

static int share_page(uint64_t slot, uint64_t address, uint64_t child)
{
    uint64_t entry = defer_writes(slot_read(slot));
    if (space_map(child, address, entry_frame(entry), entry & PAGE_FLAGS) != 0)
        return -1;
    frame_share(entry_frame(entry));
    slot_write(slot, address, entry);
    return 0;
}

uint64_t space_clone(uint64_t root)
{
    uint64_t child = table_create();
    if (child && table_visit(root, share_page, child) != 0) {
        space_destroy(child);
        return 0;
    }
    return child;
}

static int release_page(uint64_t slot, uint64_t address, uint64_t context)
{
    (void)address, (void)context;
    frame_release(entry_frame(slot_read(slot)));
    return 0;
}

void space_destroy(uint64_t root)
{
    table_visit(root, release_page, 0);
    table_free(root);
}
