// The steps of a trace, as calls of the port's operations. Each function here returns what an
// operation does: 0, VMFUZZ_SKIP, or anything else for failure.
#include "backends/host/compile/guest/assembly.h"
#include "backends/host/port/adapter.h"

static const struct vmfuzz_port *const port = &vmfuzz_port;

struct vmfuzz_space vmfuzz_spaces[SPACE_LIMIT];
static uint64_t foreign_bytes[SPACE_LIMIT];
static struct vmfuzz_space *running[HART_LIMIT];

static void stop_running(const struct vmfuzz_space *space)
{
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        if (running[hart] == space)
            running[hart] = NULL;
}

// A space is on one hart at a time, so a kernel that fences at every switch needs no remote fence.
static void run_here(struct vmfuzz_space *space)
{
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
    const struct kernel_span *ram = &vmfuzz_machine.ram;
    if (result != 0)
        forget(space);
    else if (space->root < ram->start || space->root >= ram->end || space->root % FRAME_SIZE)
        host_panic("a new space's root is not a frame in RAM, though create or fork returned 0");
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
    if (port->create)
        return settle_new(space, port->create(space));
    space->root = zeroed_frame();
    return space->root ? 0 : FAILED;
}

static int destroy(struct vmfuzz_space *space)
{
    if (port->destroy)
        port->destroy(space);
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

static int grow(struct vmfuzz_space *space, uint64_t from, uint64_t to, uint64_t permissions)
{
    from = page_up(from);
    to = page_up(to);
    if (from >= to)
        return 0;
    if (!may_ask_for(from, permissions) || !vmfuzz_can_afford(to - from))
        return VMFUZZ_SKIP;
    return (port->grow ? port->grow : vmfuzz_map_fresh)(space, from, to - from,
                                                        (int)permissions | VMFUZZ_USER);
}

static int shrink(struct vmfuzz_space *space, uint64_t from, uint64_t to)
{
    if (page_up(from) == page_up(to))
        return 0;
    return port->unmap ? port->unmap(space, page_up(to), page_up(from) - page_up(to)) : VMFUZZ_SKIP;
}

// The limits of the break are the adapter's own, so a request past them would test nothing.
static int move_break(struct vmfuzz_space *space, uint64_t delta)
{
    uint64_t end = space->size + delta;
    bool grows = (int64_t)delta >= 0;
    if (end < vmfuzz_machine.heap || end > vmfuzz_machine.user.end)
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
    if (physical == PHYSICAL_NEW)
        return port->map && permissions & VMFUZZ_USER && vmfuzz_can_afford(size)
                   ? vmfuzz_map_fresh(space, address, size, permissions)
                   : VMFUZZ_SKIP;
    if (!port->map_physical ||
        (physical < vmfuzz_machine.ram.end && physical + size > vmfuzz_machine.ram.start))
        return VMFUZZ_SKIP;
    int result = port->map_physical(space, address, physical, size, permissions);
    if (result == 0)
        foreign_bytes[space - vmfuzz_spaces] += size;
    return result;
}

static int unmap(struct vmfuzz_space *space, uint64_t address, uint64_t size, bool owned)
{
    if (size == 0 || !(owned ? port->unmap : port->unmap_physical))
        return VMFUZZ_SKIP;
    int result = (owned ? port->unmap : port->unmap_physical)(space, address, size);
    if (result == 0 && !owned)
        foreign_bytes[space - vmfuzz_spaces] -= size;
    return result;
}

// Only the space's own pages, of which a process's guard is none.
static int protect(struct vmfuzz_space *space, const uint64_t *operands)
{
    size_t number = space - vmfuzz_spaces;
    bool meets_guard =
        number < FIRST_TABLE_SPACE && vmfuzz_machine.guard - operands[0] < operands[1];
    if (operands[1] == 0 || !may_ask_for(operands[0], operands[2]) || meets_guard ||
        foreign_bytes[number])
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
    case OP_WALKADDR:
        return translate(space, operands[0], reply);
    default:
        return VMFUZZ_SKIP;
    }
}

static int step(struct vmfuzz_space *space, const struct kernel_call *call,
                struct kernel_reply *reply)
{
    if (call->operation == OP_UVMCREATE)
        return vmfuzz_create(space);
    if (call->operation == OP_EXIT)
        return destroy(space);
    if (call->operation != OP_UVMFREE) {
        run_here(space);
        return step_in(space, call, reply);
    }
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
    int result = has_handler ? port->fault(space, call->operands[0], access) : FAILED;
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
