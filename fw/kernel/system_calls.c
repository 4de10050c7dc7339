#include "common/system_calls.h"
#include "call.h"
#include "common/library.h"
#include "common/riscv.h"
#include "hart.h"
#include "kalloc.h"
#include "trap.h"

// Both limits are well above the core's, so that it is the core that refuses too much.
enum {
    ARGUMENT_LIMIT = 64,
    ARGUMENT_BYTES = 4 * PAGE_SIZE, // of all that one exec passes
};

enum {
    CALL_INSTRUCTION_SIZE = 4
};

void call_prepare_to_sleep(struct call *call)
{
    call->process->in_call = true;
    call->ending = RELEASED;
}

bool call_fetch_path(struct call *call, char path[MAXPATH])
{
    return thread_copyinstr(call->thread, path, uaddr(call->arguments[0]), MAXPATH) == VM_OK;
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

static intptr_t call_clone(struct call *call)
{
    return call->arguments[0] ? process_clone(call->process, call->arguments[0]) : FAILED;
}

static intptr_t call_exec(struct call *call)
{
    static char strings_by_hart[HW_HART_LIMIT][ARGUMENT_BYTES]; // too large for a stack
    char path[MAXPATH], *strings = strings_by_hart[hw_hart()];
    const char *arguments[ARGUMENT_LIMIT + 1] = {0};
    if (!call_fetch_path(call, path))
        return FAILED;
    size_t used = 0;
    for (unsigned i = 0;; i++) {
        uintptr_t string;
        uaddr_t slot = uaddr(call->arguments[1] + i * sizeof string);
        if (thread_copyin(call->thread, &string, slot, sizeof string) != VM_OK)
            return FAILED;
        if (!string)
            break;
        if (i == ARGUMENT_LIMIT || thread_copyinstr(call->thread, strings + used, uaddr(string),
                                                    ARGUMENT_BYTES - used) != VM_OK)
            return FAILED;
        arguments[i] = strings + used;
        used += string_length(arguments[i]) + 1;
    }
    if (process_exec(call->process, path, arguments))
        call->ending = REPLACED;
    return FAILED;
}

static intptr_t call_wait(struct call *call)
{
    int status = 0, id = process_reap(call->process, &status);
    uaddr_t to = uaddr(call->arguments[0]);
    if (id == 0) {
        call_prepare_to_sleep(call);
        process_wait(call->process);
    }
    if (id > 0 && to.value && thread_copyout(call->thread, to, &status, sizeof status) != VM_OK)
        return FAILED;
    return id;
}

static intptr_t call_kill(struct call *call)
{
    return process_kill((int)call->arguments[0]) ? 0 : FAILED;
}

static intptr_t call_getpid(struct call *call)
{
    return call->process->id;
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
    static intptr_t (*const handlers[])(struct call *) = {
        [SYS_fork] = call_fork,       [SYS_exit] = call_exit,       [SYS_wait] = call_wait,
        [SYS_pipe] = call_pipe,       [SYS_read] = call_read,       [SYS_kill] = call_kill,
        [SYS_exec] = call_exec,       [SYS_dup] = call_dup,         [SYS_getpid] = call_getpid,
        [SYS_sbrk] = call_sbrk,       [SYS_open] = call_open,       [SYS_write] = call_write,
        [SYS_unlink] = call_unlink,   [SYS_close] = call_close,     [SYS_protect] = call_protect,
        [SYS_mapping] = call_mapping, [SYS_counter] = call_counter, [SYS_recurse] = call_recurse,
        [SYS_mmap] = call_mmap,       [SYS_munmap] = call_munmap,   [SYS_clone] = call_clone,
    };
    struct trapframe *frame = process_frame(process);
    uintptr_t *a = &frame->registers[REGISTER_A0];
    struct call call = {process, &process->thread, {a[0], a[1], a[2], a[3], a[4], a[5]}, ANSWER};
    if (!process->in_call)
        frame->pc += CALL_INSTRUCTION_SIZE;
    process->in_call = false;
    intptr_t result = a[7] < COUNT_OF(handlers) && handlers[a[7]] ? handlers[a[7]](&call) : FAILED;
    if (call.ending == ANSWER)
        a[0] = (uintptr_t)result;
    return call.ending != RELEASED;
}
