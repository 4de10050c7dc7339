// Functions beside kalloc and kfree whose names say that they allocate or free. Only those that
// prove to deal in whole frames are watched: the others cut frames into small objects.
#include "backends/host/xv6/adapter.h"

enum {
    BLOCKS_TRIED = 3,
    FRAMES_TRIED = 64,
};

bool xv6_deals_in_frames[XV6_POOL_FUNCTION_LIMIT];

static bool is_frame(uint64_t address)
{
    return address % FRAME_SIZE == 0 && address >= xv6_constants.ram_start &&
           address < xv6_constants.ram_end;
}

uint64_t xv6_note_untried_block(uint64_t block, uint64_t frames)
{
    if (xv6_phase == XV6_BOOTING && is_frame(block))
        host_note_block(block, frames);
    return block;
}

static const char *try_allocator(const void *context)
{
    const struct xv6_pool_function *function = context;
    uint64_t blocks[BLOCKS_TRIED], size = function->frames * FRAME_SIZE;
    for (unsigned i = 0; i < BLOCKS_TRIED && (blocks[i] = function->allocate()); i++) {
        bool fits = is_frame(blocks[i]);
        for (unsigned j = 0; j < i; j++)
            fits = fits && blocks[i] - blocks[j] >= size && blocks[j] - blocks[i] >= size;
        if (!fits)
            return "its objects are not whole frames or superpages";
    }
    return NULL;
}

static const char *try_release(const void *context)
{
    const struct xv6_pool_function *function = context;
    uint64_t frame = xv6_tree.kalloc();
    host_release_begin(frame);
    function->release(frame, 0);
    host_release_end(HOST_RELEASE_UNKNOWN);
    for (unsigned i = 0; i < FRAMES_TRIED; i++)
        if (xv6_tree.kalloc() == frame)
            return NULL;
    return "kalloc does not get its frames";
}

// The harness learns of a release that it is not told about by asking the allocator, so only an
// allocator that fails its trial leaves something unchecked.
void xv6_try_pools(void)
{
    const struct xv6_pool_function *functions = xv6_tree.pool_functions;
    bool has_superpages = false;
    xv6_become(xv6_hart()->reaper);
    for (unsigned i = 0; i < XV6_POOL_FUNCTION_LIMIT; i++) {
        if (!functions[i].allocate)
            continue;
        struct host_trial trial = host_try(try_allocator, &functions[i]);
        xv6_deals_in_frames[i] = !trial.failure;
        has_superpages |= !trial.failure && functions[i].frames > 1;
        if (trial.failure)
            host_note_unchecked(functions[i].name, trial.failure);
    }
    for (unsigned i = 0; i < XV6_POOL_FUNCTION_LIMIT; i++)
        if (functions[i].release)
            xv6_deals_in_frames[i] = functions[i].frames > 1
                                         ? has_superpages
                                         : !host_try(try_release, &functions[i]).failure;
}

bool xv6_take(unsigned hart)
{
    xv6_become(xv6_hart()->reaper);
    vmfuzz_enter(hart);
    if (xv6_tree.kalloc())
        return true;
    for (unsigned i = 0; i < XV6_POOL_FUNCTION_LIMIT; i++) {
        const struct xv6_pool_function *function = &xv6_tree.pool_functions[i];
        if (function->allocate && function->frames > 1 && xv6_deals_in_frames[i] &&
            function->allocate())
            return true;
    }
    return false;
}
