// Mappings of files and of zeroes. Every page gets its frame at once.
#include "memory.h"

// The frames that shared mappings have for the pages of files, with one reference each; or 0.
static uint64_t cached[FILE_COUNT][FILE_PAGES];
static int cache_lock;

static void lock_cache(void)
{
    while (__atomic_exchange_n(&cache_lock, 1, __ATOMIC_ACQUIRE))
        continue;
}

static void unlock_cache(void)
{
    __atomic_store_n(&cache_lock, 0, __ATOMIC_RELEASE);
}

static uint64_t load_page(int file, uint64_t offset)
{
    uint64_t frame = frame_allocate();
    if (frame)
        memset((void *)frame, 0, PAGE_SIZE);
    if (frame && file >= 0)
        file_read(file, offset, (void *)frame, PAGE_SIZE);
    return frame;
}

// Returns a reference of the caller's own, or 0.
static uint64_t share_cached_page(int file, uint64_t offset)
{
    uint64_t *place = &cached[file][offset / PAGE_SIZE];
    lock_cache();
    uint64_t frame = *place = *place ? *place : load_page(file, offset);
    if (frame)
        frame_share(frame);
    unlock_cache();
    return frame;
}

void mappings_write_back(void)
{
    lock_cache();
    for (int file = 0; file < FILE_COUNT; file++) {
        for (uint64_t page = 0; page < FILE_PAGES; page++) {
            uint64_t frame = cached[file][page];
            if (!frame || frame_is_shared(frame))
                continue;
            uint64_t rest = file_size(file) - page * PAGE_SIZE;
            file_write(file, page * PAGE_SIZE, (void *)frame, rest < PAGE_SIZE ? rest : PAGE_SIZE);
            frame_release(frame);
            cached[file][page] = 0;
        }
    }
    unlock_cache();
}

int mappings_add(uint64_t root, uint64_t address, uint64_t size, unsigned flags, int file,
                 uint64_t offset)
{
    for (uint64_t done = 0; done < size; done += PAGE_SIZE) {
        bool is_cached = flags & PAGE_SHARED && file >= 0 && offset + done < file_size(file);
        uint64_t frame =
            is_cached ? share_cached_page(file, offset + done) : load_page(file, offset + done);
        if (frame && space_map(root, address + done, frame, flags) == 0)
            continue;
        if (frame)
            frame_release(frame);
        mappings_remove(root, address, done);
        return -1;
    }
    return 0;
}

void mappings_remove(uint64_t root, uint64_t address, uint64_t size)
{
    space_unmap(root, address, size, true);
    mappings_write_back();
}
