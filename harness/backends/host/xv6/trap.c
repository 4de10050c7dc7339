// Plays the parts of the trampoline and of swtch. There are no kernel threads: a process runs on
// the caller's stack from its trap until it returns to user mode or ends.
#include "backends/host/xv6/adapter.h"

typedef void entry_function(void);

_Noreturn void xv6_returned(uint64_t first, uint64_t second);
_Noreturn void __wrap_scheduler(void);
void swtch(void *from, void *to);

static struct process **current(void)
{
    char *cpu = xv6_tree.cpus + host_hart() * xv6_tree.cpu_size;
    return &MEMBER(struct process *, cpu, xv6_tree.cpu.proc);
}

struct process *xv6_current(void)
{
    return *current();
}

static void enter(void *code)
{
    (*(entry_function **)code)();
}

// Nothing reads `running`, but its two stores are among the switch points that saved traces count.
static void run(entry_function *code)
{
    xv6_hart()->running = code;
    host_call_leavable(enter, &code);
    xv6_hart()->running = NULL;
}

void __wrap_scheduler(void)
{
    host_leave();
}

// Older trampolines take the trapframe's address first, which is at the top of the address space.
void xv6_returned(uint64_t first, uint64_t second)
{
    bool is_address = first < xv6_constants.maxva && first > xv6_constants.maxva / 2;
    host_return_to_user(is_address ? second : first, PROC(uint64_t, *current(), pagetable));
    host_leave();
}

void swtch(void *from, void *to)
{
    (void)from;
    struct process *process = *current();
    if (xv6_hart()->scheduling) {
        xv6_hart()->scheduling = false;
        MEMBER(entry_function *, to, xv6_tree.context.ra)();
        host_panic("a new process returned from its first function");
    }
    if (PROC(int, process, state) == xv6_tree.runnable) {
        PROC(int, process, state) = xv6_tree.running; // it yielded, and is chosen again
        return;
    }
    if (PROC(int, process, state) != xv6_tree.zombie)
        host_unsupported("a process goes to sleep, and vmfuzz cannot wake it");
    xv6_tree.release(&PROC(char, process, lock)); // as the scheduler would
    *current() = NULL;
    host_leave();
}

void xv6_start_hart(unsigned hart)
{
    vmfuzz_enter(hart);
    run(xv6_tree.main);
}

// Every other process counts as running, so the scheduler can only choose a new one.
struct process *xv6_start_any(void)
{
    vmfuzz_enter(host_hart());
    xv6_hart()->scheduling = true;
    run(xv6_tree.scheduler);
    return *current();
}

// Harts that fork at once may start each other's child. They take turns, or one would be left in
// the scheduler with nothing to choose.
void xv6_start(struct process *process)
{
    static uint32_t turn;
    host_lock(&turn);
    while (PROC(int, process, state) == xv6_tree.runnable)
        xv6_start_any();
    host_unlock(&turn);
}

void xv6_become(struct process *process)
{
    vmfuzz_enter(host_hart());
    vmfuzz_set_stack(PROC(uint64_t, process, kstack) + FRAME_SIZE / 2);
    *current() = process;
}

// Newer trap handlers return the satp to the trampoline in place of calling it.
static void handle_trap(void)
{
    xv6_returned(xv6_tree.usertrap(), 0);
}

bool xv6_trap(struct process *process, enum trap_cause cause, uint64_t value)
{
    xv6_become(process);
    vmfuzz_set_trap(cause, value, cause == TRAP_FETCH_FAULT ? value : SAVED(process, epc));
    run(handle_trap);
    return *current();
}

bool xv6_system_call(struct process *process, unsigned number, uint64_t first, uint64_t second,
                     uint64_t third)
{
    SAVED(process, a7) = number;
    SAVED(process, a0) = first;
    SAVED(process, a1) = second;
    SAVED(process, a2) = third;
    return xv6_trap(process, TRAP_SYSTEM_CALL, 0);
}
