// Process steps as system calls. The processes of a trace are all children of init, whoever forked
// them, so that one's exit or wait does not involve another.
#include "backends/host/xv6/adapter.h"

enum {
    DESCRIPTOR = 0,
    READ_ONLY = 0,
};

static struct process *init, *spaces[PROCESS_LIMIT];

static int64_t result_of(struct process *process)
{
    return (int64_t)SAVED(process, a0);
}

// Without hooks, which would make each slot a point to switch harts at.
__attribute__((no_sanitize("kernel-address"), noinline)) static struct process *find(int pid)
{
    for (unsigned i = 0; i < xv6_tree.process_count; i++) {
        struct process *process = (void *)(xv6_tree.processes + i * xv6_tree.process_size);
        if (PROC(int, process, pid) == pid)
            return process;
    }
    return NULL;
}

// Once a call has been seen to work as this file expects, anything else is the kernel's fault.
static _Noreturn void stop_surprised(const char *what)
{
    if (xv6_phase != XV6_RUNNING)
        host_unsupported(what);
    host_panic(what);
}

// The child of a fork that has just returned, or NULL if it failed.
static struct process *start_child(struct process *parent)
{
    if (result_of(parent) < 0)
        return NULL;
    struct process *child = find((int)result_of(parent));
    if (!child)
        stop_surprised("fork returned the id of no process");
    PROC(struct process *, child, parent) = init;
    xv6_start(child);
    return child;
}

static struct process *fork_hidden(struct process *parent)
{
    if (!xv6_system_call(parent, xv6_constants.fork, 0, 0, 0))
        stop_surprised("fork killed its caller");
    return start_child(parent);
}

static void reap(struct process *zombie)
{
    struct process *reaper = xv6_hart()->reaper;
    int pid = PROC(int, zombie, pid);
    PROC(struct process *, zombie, parent) = reaper;
    if (!xv6_system_call(reaper, xv6_constants.wait, 0, 0, 0) || result_of(reaper) != pid)
        host_unsupported("wait does not reap a zombie that was given a new parent");
}

static void describe_space(struct process *process, struct kernel_reply *reply)
{
    reply->root = PROC(uint64_t, process, pagetable);
    reply->size = PROC(uint64_t, process, sz);
}

// Each of these returns false if the process ended.
typedef bool step_function(struct process *process, const struct kernel_call *call,
                           struct kernel_reply *reply);

static bool do_fault(struct process *process, const struct kernel_call *call,
                     struct kernel_reply *reply)
{
    (void)reply;
    enum trap_cause cause = call->operation == OP_LOAD    ? TRAP_LOAD_FAULT
                            : call->operation == OP_STORE ? TRAP_STORE_FAULT
                                                          : TRAP_FETCH_FAULT;
    return xv6_trap(process, cause, call->operands[0]);
}

static bool do_sbrk(struct process *process, const struct kernel_call *call,
                    struct kernel_reply *reply)
{
    uint64_t old_size = PROC(uint64_t, process, sz);
    unsigned manner = call->operands[1] ? xv6_constants.lazy : xv6_constants.eager;
    if (!xv6_system_call(process, xv6_constants.sbrk, call->operands[0], manner, 0))
        return false;
    reply->size = PROC(uint64_t, process, sz);
    // Older kernels return the old break as an int, and one in four billion then reads as -1.
    bool ambiguous = (uint32_t)old_size == UINT32_MAX &&
                     (reply->size != old_size || (int64_t)call->operands[0] <= 0);
    reply->outcome = result_of(process) == -1 && !ambiguous ? OUTCOME_ERROR : OUTCOME_OK;
    return true;
}

static bool do_copy(struct process *process, const struct kernel_call *call,
                    struct kernel_reply *reply)
{
    unsigned number = call->operation == OP_COPYOUT ? xv6_constants.read : xv6_constants.write;
    if (!xv6_system_call(process, number, DESCRIPTOR, call->operands[0], call->operands[1]))
        return false;
    reply->outcome = SAVED(process, a0) == call->operands[1] ? OUTCOME_OK : OUTCOME_ERROR;
    return true;
}

// The open always fails, but if it gets as far as namei, that fills in the reply.
static bool do_copyinstr(struct process *process, const struct kernel_call *call,
                         struct kernel_reply *reply)
{
    reply->outcome = OUTCOME_ERROR;
    return xv6_system_call(process, xv6_constants.open, call->operands[0], READ_ONLY, 0);
}

static bool do_fork(struct process *process, const struct kernel_call *call,
                    struct kernel_reply *reply)
{
    if (!xv6_system_call(process, xv6_constants.fork, 0, 0, 0))
        return false;
    struct process *child = spaces[call->other] = start_child(process);
    if (child)
        describe_space(child, reply);
    else
        reply->outcome = OUTCOME_ERROR;
    return true;
}

static void describe_exec(struct process *process, struct kernel_reply *reply)
{
    describe_space(process, reply);
    reply->outcome = result_of(process) < 0 ? OUTCOME_ERROR : OUTCOME_OK;
    reply->entry = SAVED(process, epc);
    reply->stack_pointer = SAVED(process, sp);
    reply->argument_count = SAVED(process, a0);
    reply->argument_vector = SAVED(process, a1);
}

static void exec_directly(struct process *process, const struct kernel_call *call)
{
    xv6_become(process);
    int64_t result = xv6_tree.exec("/image", call->arguments);
    SAVED(process, a0) = (uint64_t)result;
}

static bool do_exec(struct process *process, const struct kernel_call *call,
                    struct kernel_reply *reply)
{
    if (xv6_tree.cannot_copy_in)
        exec_directly(process, call);
    else if (!xv6_system_call(process, xv6_constants.exec, call->operands[0], call->operands[1], 0))
        return false;
    describe_exec(process, reply);
    return true;
}

static bool do_exit(struct process *process, const struct kernel_call *call,
                    struct kernel_reply *reply)
{
    (void)call, (void)reply;
    if (xv6_system_call(process, xv6_constants.exit, 0, 0, 0))
        stop_surprised("exit returned");
    return false;
}

// The child comes from a hidden process, since forking the caller would change its mappings.
static bool do_wait(struct process *process, const struct kernel_call *call,
                    struct kernel_reply *reply)
{
    bool exempt = host_exempt(true);
    struct process *child = fork_hidden(xv6_hart()->reaper);
    host_exempt(exempt);
    if (!child) {
        reply->outcome = OUTCOME_SKIPPED;
        return true;
    }
    int pid = PROC(int, child, pid);
    xv6_system_call(child, xv6_constants.exit, WAIT_STATUS, 0, 0);
    PROC(struct process *, child, parent) = process;
    bool lives = xv6_system_call(process, xv6_constants.wait, call->operands[0], 0, 0);
    if (lives && result_of(process) != pid)
        reply->outcome = OUTCOME_ERROR;
    if (PROC(int, child, pid) == pid)
        reap(child);
    return lives;
}

static bool do_sp(struct process *process, const struct kernel_call *call,
                  struct kernel_reply *reply)
{
    (void)reply;
    SAVED(process, sp) = call->operands[0];
    return true;
}

static step_function *const steps[OPERATION_COUNT] = {
    [OP_SBRK] = do_sbrk,   [OP_LOAD] = do_fault,  [OP_STORE] = do_fault,
    [OP_FETCH] = do_fault, [OP_COPYIN] = do_copy, [OP_COPYOUT] = do_copy,
    [OP_FORK] = do_fork,   [OP_EXEC] = do_exec,   [OP_COPYINSTR] = do_copyinstr,
    [OP_EXIT] = do_exit,   [OP_WAIT] = do_wait,   [OP_SP] = do_sp,
};

void xv6_process_call(const struct kernel_call *call, struct kernel_reply *reply)
{
    struct process *process = spaces[call->space];
    if (steps[call->operation](process, call, reply))
        return;
    reap(process);
    reply->outcome = call->operation == OP_EXIT ? OUTCOME_OK : OUTCOME_KILLED;
}

struct process *xv6_process(unsigned space)
{
    return spaces[space];
}

static struct process *fork_from_init(void)
{
    struct process *child = fork_hidden(init);
    if (!child)
        stop_surprised("the first process cannot fork");
    return child;
}

void xv6_create_processes(unsigned harts, const struct kernel_call *call,
                          struct kernel_reply *reply)
{
    init = xv6_start_any();
    xv6_open_device(init, DESCRIPTOR);
    for (unsigned hart = 0; hart < harts; hart++)
        xv6_harts[hart].reaper = fork_from_init();
    spaces[0] = fork_from_init();
    exec_directly(spaces[0], call);
    describe_exec(spaces[0], reply);
}
