#include "calls.h"

#include "kalloc.h"

struct space core_spaces[SPACE_LIMIT];

void core_answer(enum vm_status status, struct kernel_reply *reply)
{
    static const enum kernel_error errors[] = {
        [VM_NO_MEMORY] = KERNEL_ERROR_MEMORY, [VM_INVALID] = KERNEL_ERROR_INVALID,
        [VM_EXISTS] = KERNEL_ERROR_EXISTS,    [VM_BAD_ADDRESS] = KERNEL_ERROR_ADDRESS,
        [VM_BAD_IMAGE] = KERNEL_ERROR_FORMAT, [VM_TOO_LONG] = KERNEL_ERROR_TOO_LONG,
    };
    if (status == VM_OK)
        return;
    reply->outcome = OUTCOME_ERROR;
    reply->error = status < sizeof errors / sizeof *errors ? errors[status] : KERNEL_ERROR_UNKNOWN;
}

unsigned core_access_of(const struct kernel_call *fault)
{
    return fault->operation == OP_LOAD ? PTE_R : fault->operation == OP_STORE ? PTE_W : PTE_X;
}

uint64_t core_string_length(const struct kernel_call *call)
{
    uint64_t length = 0;
    while (length < call->operands[1] && call->buffer[length])
        length++;
    return length;
}

static bool is_process(const struct kernel_call *call)
{
    return call->space < FIRST_TABLE_SPACE;
}

static void fault(const struct kernel_call *call, struct kernel_reply *reply)
{
    struct space *space = &core_spaces[call->space];
    uaddr_t address = uaddr(call->operands[0]);
    unsigned access = core_access_of(call);
    if ((is_process(call) ? space_fault(space, address, access)
                          : uvmfault(&space->table, address, access)) == VM_OK)
        return;
    if (is_process(call))
        space_exit(space);
    reply->outcome = OUTCOME_KILLED;
}

static enum vm_status run_exec(struct space *space, const struct kernel_call *call,
                               struct kernel_reply *reply)
{
    struct user_start start;
    enum vm_status status = exec(space, call->image, call->image_size, call->arguments, &start);
    if (status == VM_OK) {
        reply->entry = start.entry.value;
        reply->stack_pointer = start.stack_pointer.value;
        reply->argument_vector = start.argument_vector.value;
        reply->argument_count = start.argument_count;
    }
    return status;
}

// The frames come from one block, whose surplus goes back with the caller's references.
static enum vm_status map_new(struct table *table, uaddr_t address, uint64_t size, unsigned flags)
{
    unsigned order = 0;
    while (order <= KALLOC_MAX_ORDER && PAGE_SIZE << order < size)
        order++;
    paddr_t block = kalloc_block(order);
    if (!block.value)
        return VM_NO_MEMORY;
    memset(frame_pointer(block), 0, PAGE_SIZE << order);
    enum vm_status status = mappages(table, address, size, block, flags | PTE_OWNED);
    frames_drop(block, PAGE_SIZE << order);
    return status;
}

static enum vm_status run_copy(struct table *table, const struct kernel_call *call,
                               struct kernel_reply *reply)
{
    uaddr_t address = uaddr(call->operands[0]);
    uint32_t exit_status = WAIT_STATUS;
    if (call->operation == OP_WAIT)
        return copyout(table, address, &exit_status, sizeof exit_status);
    if (call->operation == OP_COPYOUT)
        return copyout(table, address, call->buffer, call->operands[1]);
    if (call->operation == OP_COPYIN)
        return copyin(table, call->buffer, address, call->operands[1]);
    enum vm_status status = copyinstr(table, (char *)call->buffer, address, call->operands[1]);
    reply->value = status == VM_OK ? core_string_length(call) : 0;
    return status;
}

static enum vm_status run_table_step(struct table *table, const struct kernel_call *call,
                                     struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    uaddr_t address = uaddr(operands[0]);
    switch (call->operation) {
    case OP_UVMCREATE:
        return uvmcreate(table);
    case OP_MAPPAGES:
        if (operands[2] == PHYSICAL_NEW)
            return map_new(table, address, operands[1], operands[3]);
        return mappages(table, address, operands[1], paddr(operands[2]), operands[3]);
    case OP_UVMALLOC:
        return uvmalloc(table, address, uaddr(operands[1]), operands[2]);
    case OP_UVMRESERVE:
        return uvmreserve(table, address, uaddr(operands[1]), operands[2]);
    case OP_UVMDEALLOC:
        return uvmdealloc(table, address, uaddr(operands[1]));
    case OP_UVMUNMAP:
        return uvmunmap(table, address, operands[1]);
    case OP_UVMCOPY:
        return uvmcopy(table, &core_spaces[call->other].table, address);
    case OP_UVMCLEAR:
        return uvmclear(table, address);
    case OP_PROTECT:
        return uvmprotect(table, address, operands[1], operands[2]);
    case OP_UVMFREE:
        uvmfree(table);
        return VM_OK;
    case OP_FREEWALK:
        freewalk(table);
        return VM_OK;
    case OP_WALKADDR:
        reply->value = walkaddr(table, address).value;
        return VM_OK;
    default:
        return run_copy(table, call, reply);
    }
}

static enum vm_status run_process_step(struct space *space, const struct kernel_call *call,
                                       struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    switch (call->operation) {
    case OP_SBRK:
        return space_sbrk(space, (int64_t)operands[0], operands[1]);
    case OP_FORK:
        return space_fork(space, &core_spaces[call->other]);
    case OP_EXEC:
        return run_exec(space, call, reply);
    case OP_EXIT:
        space_exit(space);
        return VM_OK;
    case OP_PROTECT:
        return space_protect(space, uaddr(operands[0]), operands[1], operands[2]);
    case OP_SP:
        return VM_OK; // the core never looks at it
    default:
        return run_copy(&space->table, call, reply);
    }
}

static enum vm_status run_allocator_step(const struct kernel_call *call, struct kernel_reply *reply)
{
    if (call->operation == OP_KALLOC) {
        reply->value = kalloc_block(call->operands[0]).value;
        return reply->value ? VM_OK : VM_NO_MEMORY;
    }
    if (call->operation == OP_KSHARE)
        kshare(paddr(call->operands[0]));
    else
        kfree(paddr(call->operands[0]));
    return VM_OK;
}

static enum vm_status run_step(const struct kernel_call *call, struct kernel_reply *reply)
{
    if (call->operation == OP_KALLOC || call->operation == OP_KSHARE || call->operation == OP_KFREE)
        return run_allocator_step(call, reply);
    struct space *space = &core_spaces[call->space];
    enum vm_status status = is_process(call) ? run_process_step(space, call, reply)
                                             : run_table_step(&space->table, call, reply);
    if (call->operation == OP_FORK)
        space = &core_spaces[call->other];
    reply->root = space->table.root.value;
    reply->size = space->end.value;
    return status;
}

void core_call(const struct kernel_call *call, struct kernel_reply *reply)
{
    if (call->request == REQUEST_FAULT) {
        fault(call, reply);
        return;
    }
    core_answer(run_step(call, reply), reply);
}
