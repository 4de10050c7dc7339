// Boots the kernel, and makes the first process as exec would: text, data, a guard and a stack.
#include "backends/host/compile/guest/assembly.h"
#include "backends/host/port/adapter.h"

enum {
    TEXT_PAGE,
    DATA_PAGE,
    GUARD_PAGE,
    STACK_PAGE,
    IMAGE_PAGES,

    // As trace/command.h describes the image `default`.
    DATA_BYTES = 0x800,
    DATA_FILL = 0x22,
};

static struct vmfuzz_space *const first = &vmfuzz_spaces[0];

// From constructors.ld.
extern void (*const vmfuzz_first_constructor[])(void), (*const vmfuzz_constructors_end[])(void);

static uint64_t address_of(unsigned page)
{
    return vmfuzz_machine.user.start + page * FRAME_SIZE;
}

// Many kernels map themselves or their devices into every space, often through tables that all
// spaces share. A second space shows which those are, and stays the kernel's.
static void leave_room_for_the_kernel(struct kernel_profile *profile)
{
    struct kernel_span *user = &vmfuzz_machine.user;
    struct port_leaf taken = vmfuzz_first_page(first->root, user->start, user->end);
    static struct vmfuzz_space second;
    if (taken.permissions)
        user->end = taken.address;
    if (taken.permissions && vmfuzz_create(&second) == 0)
        user->end = vmfuzz_shared_start(first->root, second.root, taken.address);
    profile->maxva = profile->break_limit = user->end;
    if (user->end < address_of(2 * IMAGE_PAGES))
        host_unsupported(
            "a new space has no room for a process at the port's .user_start: is its "
            "table cleared, and are .modes, .user_start and .user_end right?" SEE("Settings"));
}

// NULL unless the page is there with these permissions. If it should be, the rules will say so.
static uint8_t *find_page(unsigned page, unsigned permissions)
{
    struct port_leaf leaf = vmfuzz_first_page(first->root, address_of(page), address_of(page + 1));
    return is_in_ram(leaf.physical) && leaf.permissions & permissions ? (uint8_t *)leaf.physical
                                                                      : NULL;
}

// It is cleared here, as a finding during the boot would hide all others.
static void add_page(unsigned page, int permissions)
{
    if ((vmfuzz_port.map ? vmfuzz_map_fresh : vmfuzz_port.grow)(first, address_of(page), FRAME_SIZE,
                                                                permissions) != 0)
        host_unsupported(
            "the port's map or grow refused a page of the first process: they must "
            "return 0 for success, and take addresses from .user_start on" SEE("Operations"));
    first->size = address_of(page + 1);
    if (page == DATA_PAGE && !find_page(page, ENTRY_W) && vmfuzz_port.fault)
        vmfuzz_port.fault(first, address_of(page), VMFUZZ_WRITE);
    uint8_t *bytes = find_page(page, ENTRY_RWX);
    if (bytes)
        host_fill(bytes, 0, FRAME_SIZE);
    if (bytes && page == DATA_PAGE)
        host_fill(bytes, DATA_FILL, DATA_BYTES);
}

void vmfuzz_boot(struct kernel_profile *profile, const struct kernel_call *call,
                 struct kernel_reply *reply)
{
    (void)call;
    vmfuzz_enter(0);
    for (ptrdiff_t i = 0; &vmfuzz_first_constructor[i] != vmfuzz_constructors_end; i++)
        vmfuzz_first_constructor[i]();
    vmfuzz_start_files();
    if (vmfuzz_port.boot)
        vmfuzz_port.boot(vmfuzz_machine.ram.start, vmfuzz_machine.ram.end);
    vmfuzz_check_wrappers();
    host_kernel_is_up();
    uint64_t frames_before = vmfuzz_frames_issued();
    if (vmfuzz_create(first) != 0)
        host_unsupported(
            "the port's create failed at boot: it must return 0 for success" SEE("Operations"));
    uint64_t frames_of_create = vmfuzz_frames_issued() - frames_before;
    leave_room_for_the_kernel(profile);

    add_page(TEXT_PAGE, VMFUZZ_READ | VMFUZZ_EXECUTE | VMFUZZ_USER);
    add_page(DATA_PAGE, USER_DATA);
    if (vmfuzz_port.dense)
        add_page(GUARD_PAGE, VMFUZZ_READ | VMFUZZ_WRITE);
    add_page(STACK_PAGE, USER_DATA);
    reply->stack_pointer = address_of(STACK_PAGE);
    reply->root = first->root;
    reply->size = first->size;
    reply->entry = address_of(TEXT_PAGE);
    vmfuzz_machine.guard = address_of(GUARD_PAGE);
    vmfuzz_machine.heap = first->size;
    vmfuzz_machine.booted = true;
    vmfuzz_learn_costs(frames_of_create);
}
