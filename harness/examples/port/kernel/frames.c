// Frames with reference counts, which take up the start of RAM.
#include "memory.h"

static struct {
    int lock;
    uint16_t *counts;
    uint64_t start, end;
    uint64_t untouched; // no frame from here on has been issued yet
    uint64_t returned;  // a list, linked through each frame's first word
} pool;

static void lock_pool(void)
{
    while (__atomic_exchange_n(&pool.lock, 1, __ATOMIC_ACQUIRE))
        continue;
}

static void unlock_pool(void)
{
    __atomic_store_n(&pool.lock, 0, __ATOMIC_RELEASE);
}

static uint16_t *count_of(uint64_t frame)
{
    if (frame < pool.start || frame >= pool.end || frame % PAGE_SIZE)
        panic("not a frame");
    return &pool.counts[(frame - pool.start) / PAGE_SIZE];
}

void frames_start(uint64_t start, uint64_t end)
{
    uint64_t bytes = (end - start) / PAGE_SIZE * sizeof *pool.counts;
    pool.counts = (uint16_t *)start;
    pool.start = pool.untouched = start + (bytes + PAGE_SIZE - 1) / PAGE_SIZE * PAGE_SIZE;
    pool.end = end;
}

uint64_t frame_allocate(void)
{
    lock_pool();
    uint64_t frame = pool.returned;
    if (frame) {
        pool.returned = *(uint64_t *)frame;
    } else if (pool.untouched < pool.end) {
        frame = pool.untouched;
        pool.untouched += PAGE_SIZE;
    }
    if (frame)
        *count_of(frame) = 1;
    unlock_pool();
    return frame;
}

void frame_share(uint64_t frame)
{
    lock_pool();
    ++*count_of(frame);
    unlock_pool();
}

void frame_release(uint64_t frame)
{
    lock_pool();
    if (--*count_of(frame) == 0) {
        *(uint64_t *)frame = pool.returned;
        pool.returned = frame;
    }
    unlock_pool();
}

bool frame_is_shared(uint64_t frame)
{
    lock_pool();
    bool shared = *count_of(frame) > 1;
    unlock_pool();
    return shared;
}
