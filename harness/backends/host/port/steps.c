// The steps of a trace, as calls of the port's operations. Each function here returns what an
// operation does: 0, VMFUZZ_SKIP, or anything else for failure.
#include "backends/host/compile/guest/assembly.h"
#include "backends/host/port/adapter.h"

#define COPIES (OPERATION_BIT(OP_COPYIN) | OPERATION_BIT(OP_COPYOUT) | OPERATION_BIT(OP_COPYINSTR))
#define CHANGES                                                                                    \
    (OPERATION_BIT(OP_SBRK) | OPERATION_BIT(OP_PROTECT) | OPERATION_BIT(OP_MAPPAGES) |             \
     OPERATION_BIT(OP_UVMALLOC) | OPERATION_BIT(OP_UVMRESERVE) | OPERATION_BIT(OP_UVMUNMAP) |      \
     OPERATION_BIT(OP_MMAP) | OPERATION_BIT(OP_MUNMAP))

static const struct vmfuzz_port *const port = &vmfuzz_port;

struct vmfuzz_space vmfuzz_spaces[SPACE_LIMIT];
static uint64_t foreign_bytes[SPACE_LIMIT];
static struct vmfuzz_space *running[HART_LIMIT];
static bool has_run[SPACE_LIMIT]; // kept only for `maps_before_running`
static int space_count;           // likewise for `space_limit`

static unsigned number_of(const struct vmfuzz_space *space)
{
    return (unsigned)(space - vmfuzz_spaces);
}

// False, with nothing counted, if that would be too many. Harts that fork at once must not both get
// the last place, so they can be switched only before the change.
static bool count_spaces(int change)
{
    if (!port->space_limit)
        return true;
    int *count = host_atomic(&space_count, sizeof space_count, HOST_ATOMIC_UPDATE);
    if (__atomic_add_fetch(count, change, __ATOMIC_RELAXED) <= port->space_limit)
        return true;
    __atomic_sub_fetch(count, change, __ATOMIC_RELAXED);
    return false;
}

static void stop_running(const struct vmfuzz_space *space)
{
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        if (running[hart] == space)
            running[hart] = NULL;
}

// A space is on one hart at a time, so a kernel that fences at every switch needs no remote fence.
static void run_here(struct vmfuzz_space *space)
{
    if (port->maps_before_running)
        has_run[number_of(space)] = true;
    if (!port->activate || running[host_hart()] == space)
        return;
    stop_running(space);
    running[host_hart()] = space;
    port->activate(space);
}

// A pointer left behind would make a leaked frame look as if the kernel still held it.
static void forget(struct vmfuzz_space *space)
{
    stop_running(space);
    *space = (struct vmfuzz_space){0};
}

static int settle_new(struct vmfuzz_space *space, int result)
{
    if (result != 0) {
        forget(space);
        count_spaces(-1);
    } else if (!can_hold_table(space->root) || space->root % FRAME_SIZE) {
        host_panic("a new space's root is not a frame in RAM, though create or fork returned 0" SEE(
            "Building"));
    }
    return result;
}

static uint64_t zeroed_frame(void)
{
    uint64_t frame = port->allocate_frame();
    if (frame)
        host_fill((void *)frame, 0, FRAME_SIZE);
    return frame;
}

int vmfuzz_create(struct vmfuzz_space *space)
{
    if (!count_spaces(1))
        return VMFUZZ_SKIP;
    if (port->create)
        return settle_new(space, port->create(space));
    space->root = zeroed_frame();
    if (!space->root)
        count_spaces(-1);
    return space->root ? 0 : FAILED;
}

// If the port has no `destroy`, the kernel keeps the space, which still counts for `space_limit`.
static int destroy(struct vmfuzz_space *space)
{
    vmfuzz_pay_for_destroy(number_of(space));
    if (port->destroy) {
        port->destroy(space);
        count_spaces(-1);
    }
    if (port->maps_before_running)
        has_run[number_of(space)] = false;
    forget(space);
    return 0;
}

static int map_one(struct vmfuzz_space *space, uint64_t address, int permissions)
{
    uint64_t frame = zeroed_frame();
    int result = frame ? port->map(space, address, frame, permissions) : FAILED;
    if (result != 0 && frame && port->free_frame)
        port->free_frame(frame);
    return result;
}

int vmfuzz_map_fresh(struct vmfuzz_space *space, unsigned long address, unsigned long size,
                     int permissions)
{
    for (uint64_t done = 0; done < size; done += FRAME_SIZE) {
        int result = map_one(space, address + done, permissions);
        if (result == 0)
            continue;
        if (done > 0 && (!port->unmap || port->unmap(space, address, done) != 0))
            host_unsupported("a range that fails after its first page, as unmap cannot undo it");
        return result;
    }
    return 0;
}

static bool may_ask_for(uint64_t address, uint64_t permissions)
{
    return address >= vmfuzz_machine.user.start && permissions & ENTRY_R;
}

// The model promises zeroes, so the adapter keeps that promise for a kernel that does not.
static void clear_pages(const struct vmfuzz_space *space, uint64_t from, uint64_t to)
{
    for (struct port_leaf leaf;
         from < to && (leaf = vmfuzz_first_page(space->root, from, to)).permissions;
         from = leaf.address + FRAME_SIZE)
        if (is_in_ram(leaf.physical))
            host_fill((void *)leaf.physical, 0, FRAME_SIZE);
    host_fence_i();
}

static int grow(struct vmfuzz_space *space, uint64_t from, uint64_t to, uint64_t permissions)
{
    from = frame_up(from);
    to = frame_up(to);
    if (from >= to)
        return 0;
    if (!may_ask_for(from, permissions) || !vmfuzz_can_afford(to - from))
        return VMFUZZ_SKIP;
    vmfuzz_note_reach(number_of(space), to);
    int result = (port->grow ? port->grow : vmfuzz_map_fresh)(space, from, to - from,
                                                              (int)permissions | VMFUZZ_USER);
    if (result == 0 && port->growth_not_zeroed)
        clear_pages(space, from, to);
    return result;
}

static int shrink(struct vmfuzz_space *space, uint64_t from, uint64_t to)
{
    if (frame_up(from) == frame_up(to))
        return 0;
    return port->unmap ? port->unmap(space, frame_up(to), frame_up(from) - frame_up(to))
                       : VMFUZZ_SKIP;
}

// The limits of the break are the adapter's own, so a request past them would test nothing.
static int move_break(struct vmfuzz_space *space, uint64_t delta)
{
    uint64_t end = space->size + delta;
    bool grows = (int64_t)delta >= 0;
    if (end < vmfuzz_machine.heap || end > vmfuzz_machine.user.end ||
        end > vmfuzz_first_mapping(number_of(space)))
        return VMFUZZ_SKIP;
    int result = grows ? grow(space, space->size, end, USER_DATA) : shrink(space, space->size, end);
    if (result == 0)
        space->size = end;
    return result;
}

static int map(struct vmfuzz_space *space, const uint64_t *operands)
{
    uint64_t address = operands[0], size = operands[1], physical = operands[2];
    int permissions = (int)operands[3];
    if (!may_ask_for(address, permissions))
        return VMFUZZ_SKIP;
    vmfuzz_note_reach(number_of(space), address + size);
    if (physical == PHYSICAL_NEW)
        return port->map && permissions & VMFUZZ_USER && vmfuzz_can_afford(size)
                   ? vmfuzz_map_fresh(space, address, size, permissions)
                   : VMFUZZ_SKIP;
    if (!port->map_physical || (physical < (vmfuzz_machine.image.end ?: vmfuzz_machine.ram.end) &&
                                physical + size > vmfuzz_machine.ram.start))
        return VMFUZZ_SKIP;
    int result = port->map_physical(space, address, physical, size, permissions);
    if (result == 0)
        foreign_bytes[number_of(space)] += size;
    return result;
}

static int unmap(struct vmfuzz_space *space, uint64_t address, uint64_t size, bool owned)
{
    if (size == 0 || !(owned ? port->unmap : port->unmap_physical))
        return VMFUZZ_SKIP;
    int result = (owned ? port->unmap : port->unmap_physical)(space, address, size);
    if (result == 0 && !owned)
        foreign_bytes[number_of(space)] -= size;
    return result;
}

// Only the space's own pages are changed, and never a process's guard page.
static int protect(struct vmfuzz_space *space, const uint64_t *operands)
{
    unsigned number = number_of(space);
    bool meets_guard =
        number < FIRST_TABLE_SPACE && vmfuzz_machine.guard - operands[0] < operands[1];
    if (operands[1] == 0 || !may_ask_for(operands[0], operands[2]) || meets_guard ||
        operands[0] + operands[1] > vmfuzz_first_mapping(number) || foreign_bytes[number])
        return VMFUZZ_SKIP;
    return port->protect(space, operands[0], operands[1], (int)operands[2] | VMFUZZ_USER);
}

// Whether a kernel's page has a translation is for the kernel to say.
static int translate(struct vmfuzz_space *space, uint64_t address, struct kernel_reply *reply)
{
    if (address >= vmfuzz_machine.user.end)
        return VMFUZZ_SKIP;
    unsigned permissions = vmfuzz_first_page(space->root, address, address + 1).permissions;
    if (permissions && !(permissions & ENTRY_U))
        return VMFUZZ_SKIP;
    uint64_t physical = port->translate(space, address);
    reply->value =
        physical && physical % FRAME_SIZE == 0 ? physical + address % FRAME_SIZE : physical;
    return 0;
}

static int copy_string(struct vmfuzz_space *space, const struct kernel_call *call,
                       struct kernel_reply *reply)
{
    uint64_t limit = call->operands[1], length = 0;
    if (limit == 0)
        return VMFUZZ_SKIP;
    int result = port->copy_string(space, (char *)call->buffer, call->operands[0], limit);
    while (result == 0 && length < limit && call->buffer[length])
        length++;
    reply->value = length;
    return result;
}

static int fork_space(struct vmfuzz_space *parent, struct vmfuzz_space *child)
{
    if (!count_spaces(1))
        return VMFUZZ_SKIP;
    vmfuzz_pay_for_fork(number_of(parent), number_of(child));
    vmfuzz_inherit_places(number_of(parent), number_of(child));
    child->size = parent->size;
    return settle_new(child, port->fork(parent, child));
}

static int step_in(struct vmfuzz_space *space, const struct kernel_call *call,
                   struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    switch (call->operation) {
    case OP_SBRK:
        return move_break(space, operands[0]);
    case OP_FORK:
    case OP_UVMCOPY:
        return fork_space(space, &vmfuzz_spaces[call->other]);
    case OP_COPYIN:
        return port->copy_in(space, call->buffer, operands[0], operands[1]);
    case OP_COPYOUT:
        return port->copy_out(space, operands[0], call->buffer, operands[1]);
    case OP_COPYINSTR:
        return copy_string(space, call, reply);
    case OP_PROTECT:
        return protect(space, operands);
    case OP_MAPPAGES:
        return map(space, operands);
    case OP_UVMALLOC:
    case OP_UVMRESERVE:
        return grow(space, operands[0], operands[1], operands[2]);
    case OP_UVMUNMAP:
        return unmap(space, operands[0], operands[1] * FRAME_SIZE, operands[2]);
    case OP_MMAP:
    case OP_MUNMAP:
        return vmfuzz_serve_mapping(space, call, reply);
    case OP_WALKADDR:
        return translate(space, operands[0], reply);
    default:
        return VMFUZZ_SKIP;
    }
}

static bool is_among(enum operation operation, uint64_t operations)
{
    return operations & OPERATION_BIT(operation);
}

// The kernel works on the space that is running, unless it is building one that has yet to run.
static int step_when_ready(struct vmfuzz_space *space, const struct kernel_call *call,
                           struct kernel_reply *reply)
{
    bool builds = port->maps_before_running &&
                  is_among(call->operation, CHANGES | OPERATION_BIT(OP_WALKADDR));
    if (builds && is_among(call->operation, CHANGES) && has_run[call->space])
        return VMFUZZ_SKIP;
    if (!builds)
        run_here(space);
    vmfuzz_clear_new_frames(is_among(call->operation, COPIES));
    int result = step_in(space, call, reply);
    vmfuzz_clear_new_frames(false);
    return result;
}

static int step(struct vmfuzz_space *space, const struct kernel_call *call,
                struct kernel_reply *reply)
{
    if (call->operation == OP_UVMCREATE)
        return vmfuzz_create(space);
    if (call->operation == OP_OPEN || call->operation == OP_CLOSE || call->operation == OP_READ)
        return vmfuzz_serve_mapping(space, call, reply);
    if (call->operation == OP_EXIT)
        return destroy(space);
    if (call->operation != OP_UVMFREE)
        return step_when_ready(space, call, reply);
    if (foreign_bytes[call->space])
        return VMFUZZ_SKIP;
    space->size = call->operands[0];
    return destroy(space);
}

static void fault(struct vmfuzz_space *space, const struct kernel_call *call,
                  struct kernel_reply *reply)
{
    bool is_process = call->space < FIRST_TABLE_SPACE;
    int access = call->operation == OP_LOAD    ? VMFUZZ_READ
                 : call->operation == OP_STORE ? VMFUZZ_WRITE
                                               : VMFUZZ_EXECUTE;
    bool has_handler = port->fault && (is_process || !port->dense);
    vmfuzz_clear_new_frames(true);
    int result = has_handler ? port->fault(space, call->operands[0], access) : FAILED;
    vmfuzz_clear_new_frames(false);
    if (result == VMFUZZ_SKIP)
        host_unsupported("page faults that the port skips");
    if (result == 0)
        return;
    if (is_process)
        destroy(space);
    reply->outcome = OUTCOME_KILLED;
}

void vmfuzz_serve(const struct kernel_call *call, struct kernel_reply *reply)
{
    struct vmfuzz_space *space = &vmfuzz_spaces[call->space];
    vmfuzz_enter(host_hart());
    if (call->request == REQUEST_ENTER)
        run_here(space);
    else if (call->request == REQUEST_FAULT)
        fault(space, call, reply);
    if (call->request != REQUEST_STEP)
        return;
    int result = step(space, call, reply);
    reply->outcome = result == 0             ? OUTCOME_OK
                     : result == VMFUZZ_SKIP ? OUTCOME_SKIPPED
                                             : OUTCOME_ERROR;
    if (call->operation == OP_FORK || call->operation == OP_UVMCOPY)
        space = &vmfuzz_spaces[call->other];
    reply->root = space->root;
    reply->size = space->size;
}
