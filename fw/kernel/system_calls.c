#include "common/system_calls.h"
#include "common/library.h"
#include "common/riscv.h"
#include "console.h"
#include "hart.h"
#include "kalloc.h"
#include "trap.h"

enum {
    CALL_INSTRUCTION_SIZE = 4,
    ARGUMENT_BYTES = 1024, // of all that one exec passes
    WRITE_CHUNK = 256,
    FAILED = -1,
};

struct call {
    struct process *process;
    struct table *table;
    uintptr_t arguments[3];
    enum {
        ANSWER,   // the handler's result goes to a0
        REPLACED, // the registers are a new program's
        RELEASED, // the process is no longer this hart's
    } ending;
};

// The process must be released next. It then wakes just before its ecall.
static void prepare_to_sleep(struct call *call)
{
    process_frame(call->process)->pc -= CALL_INSTRUCTION_SIZE;
    call->ending = RELEASED;
}

static intptr_t call_exit(struct call *call)
{
    call->ending = RELEASED;
    process_exit(call->process, (int)call->arguments[0]);
    return 0;
}

static intptr_t call_fork(struct call *call)
{
    return process_fork(call->process);
}

static intptr_t call_exec(struct call *call)
{
    char strings[ARGUMENT_BYTES];
    const char *arguments[EXEC_ARGUMENT_LIMIT + 1] = {0};
    size_t used = 0;
    for (unsigned i = 0;; i++) {
        uintptr_t string;
        uaddr_t slot = uaddr(call->arguments[0] + i * sizeof string);
        if (copyin(call->table, &string, slot, sizeof string) != VM_OK)
            return FAILED;
        if (!string)
            break;
        if (i == EXEC_ARGUMENT_LIMIT ||
            copyinstr(call->table, strings + used, uaddr(string), sizeof strings - used) != VM_OK)
            return FAILED;
        arguments[i] = strings + used;
        used += string_length(arguments[i]) + 1;
    }
    if (arguments[0] && process_exec(call->process, arguments))
        call->ending = REPLACED;
    return FAILED;
}

static intptr_t call_wait(struct call *call)
{
    int status = 0, id = process_reap(call->process, &status);
    uaddr_t to = uaddr(call->arguments[0]);
    if (id == 0) {
        prepare_to_sleep(call);
        process_wait(call->process);
    }
    if (id > 0 && to.value && copyout(call->table, to, &status, sizeof status) != VM_OK)
        return FAILED;
    return id;
}

static intptr_t call_kill(struct call *call)
{
    return process_kill((int)call->arguments[0]) ? 0 : FAILED;
}

static intptr_t call_sbrk(struct call *call)
{
    struct space *space = &call->process->space;
    intptr_t old_end = (intptr_t)space->end.value;
    return space_sbrk(space, (intptr_t)call->arguments[0], call->arguments[1]) == VM_OK ? old_end
                                                                                        : FAILED;
}

static intptr_t call_protect(struct call *call)
{
    enum vm_status status = space_protect(&call->process->space, uaddr(call->arguments[0]),
                                          call->arguments[1], call->arguments[2]);
    return status == VM_OK ? 0 : FAILED;
}

// One byte at a time, which is all that a prompt needs.
static intptr_t call_read(struct call *call)
{
    if (call->arguments[1] == 0)
        return 0;
    int byte = console_read();
    if (byte >= 0)
        return copyout(call->table, uaddr(call->arguments[0]), &byte, 1) == VM_OK ? 1 : FAILED;
    prepare_to_sleep(call);
    process_release(call->process, PROCESS_READING);
    return 0;
}

// Like POSIX write, it may take less than it is given, so that no call holds a hart for long.
static intptr_t call_write(struct call *call)
{
    char bytes[WRITE_CHUNK];
    size_t length = smaller(call->arguments[1], sizeof bytes);
    if (copyin(call->table, bytes, uaddr(call->arguments[0]), length) != VM_OK)
        return FAILED;
    console_write(bytes, length);
    return (intptr_t)length;
}

static intptr_t call_mapping(struct call *call)
{
    struct slot slot;
    for (uint64_t from = call->arguments[0]; walk_next(call->table, from, paging.maxva, &slot);
         from = slot_end(&slot)) {
        pte_t entry = slot_read(&slot);
        if (!(entry & PTE_V))
            continue;
        struct mapping found = {slot.start.value, pte_address(entry).value, level_span(slot.level),
                                entry & ((1U << PTE_FLAG_BITS) - 1)};
        uaddr_t to = uaddr(call->arguments[1]);
        return copyout(call->table, to, &found, sizeof found) == VM_OK ? 0 : FAILED;
    }
    return FAILED;
}

static intptr_t call_counter(struct call *call)
{
    switch (call->arguments[0]) {
    case COUNTER_FREE_FRAMES:
        return (intptr_t)kalloc_free_frames();
    case COUNTER_ACTIVE:
        return (intptr_t)process_count_active();
    case COUNTER_HARTS_USED:
        return (intptr_t)process_harts_used();
    case COUNTER_REMOTE_FENCES:
        return (intptr_t)hart_remote_fences();
    default:
        return FAILED;
    }
}

static intptr_t call_recurse(struct call *call)
{
    volatile intptr_t keeps_the_frame = call->ending == ANSWER;
    return keeps_the_frame ? call_recurse(call) + keeps_the_frame : 0;
}

bool system_call(struct process *process)
{
    static intptr_t (*const handlers[CALL_COUNT])(struct call *) = {
        [CALL_EXIT] = call_exit,       [CALL_FORK] = call_fork,       [CALL_EXEC] = call_exec,
        [CALL_WAIT] = call_wait,       [CALL_KILL] = call_kill,       [CALL_SBRK] = call_sbrk,
        [CALL_PROTECT] = call_protect, [CALL_READ] = call_read,       [CALL_WRITE] = call_write,
        [CALL_MAPPING] = call_mapping, [CALL_COUNTER] = call_counter, [CALL_RECURSE] = call_recurse,
    };
    struct trapframe *frame = process_frame(process);
    uintptr_t *a = &frame->registers[REGISTER_A0];
    struct call call = {process, &process->space.table, {a[0], a[1], a[2]}, ANSWER};
    frame->pc += CALL_INSTRUCTION_SIZE;
    intptr_t result = a[7] < CALL_COUNT ? handlers[a[7]](&call) : FAILED;
    if (call.ending == ANSWER)
        a[0] = (uintptr_t)result;
    return call.ending != RELEASED;
}
