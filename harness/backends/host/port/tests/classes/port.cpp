#include "kernel.cpp"

#include <vmfuzz/port.h>

void panic(const char *format, ...)
{
    __builtin_va_list arguments;
    __builtin_va_start(arguments, format);
    vmfuzz_vpanic(format, arguments);
}

VMFUZZ_WRAP(word, take_frame, void)
{
    if (!vmfuzz_allocating(1))
        return 0;
    word frame = VMFUZZ_REAL(take_frame)();
    vmfuzz_allocated(frame, 1);
    return frame;
}

VMFUZZ_WRAP(void, give_frame, word frame)
{
    vmfuzz_freeing(frame, 1);
    VMFUZZ_REAL(give_frame)(frame);
    vmfuzz_freed();
}

static Space *own(vmfuzz_space *space)
{
    return static_cast<Space *>(space->data);
}

static void destroy(vmfuzz_space *space)
{
    delete own(space);
}

static int create(vmfuzz_space *space)
{
    space->data = new Space;
    if (own(space)->start()) {
        space->root = own(space)->root;
        return 0;
    }
    destroy(space);
    return -1;
}

static int grow(vmfuzz_space *space, word address, word size, int permissions)
{
    return size == page_size ? !own(space)->add_page(address, permissions) : VMFUZZ_SKIP;
}

static void activate(vmfuzz_space *space)
{
    own(space)->activate();
}

const struct vmfuzz_port vmfuzz_port = {
    .modes = VMFUZZ_SV39,
    .ram_end = 0x80400000,
    .allocate_frame = take_frame,
    .free_frame = give_frame,
    .create = create,
    .destroy = destroy,
    .grow = grow,
    .activate = activate,
    .space_limit = 3,
    .maps_before_running = 1,
    .growth_not_zeroed = 1,
};
