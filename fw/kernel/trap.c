#include "trap.h"

#include "common/library.h"
#include "common/riscv.h"
#include "common/sbi.h"
#include "common/system_calls.h"
#include "console.h"
#include "hart.h"
#include "kvm.h"

enum {
    TURNS_PER_SECOND = 100
};

static uint32_t turn_length;

void trap_set_clock(uint32_t ticks_per_second)
{
    turn_length = ticks_per_second / TURNS_PER_SECOND;
}

static const char *cause_name(uintptr_t cause)
{
    static const char *const names[] = {
        [0] = "misaligned fetch",
        [1] = "fetch access fault",
        [2] = "illegal instruction",
        [CAUSE_BREAKPOINT] = "breakpoint",
        [4] = "misaligned load",
        [5] = "load access fault",
        [6] = "misaligned store",
        [7] = "store access fault",
        [CAUSE_FETCH_PAGE_FAULT] = "fetch page fault",
        [CAUSE_LOAD_PAGE_FAULT] = "load page fault",
        [CAUSE_STORE_PAGE_FAULT] = "store page fault",
    };
    return cause < COUNT_OF(names) && names[cause] ? names[cause] : "unknown trap";
}

// The permission that a page fault lacked, or 0 for another cause.
static unsigned missing_permission(uintptr_t cause)
{
    return cause == CAUSE_FETCH_PAGE_FAULT   ? PTE_X
           : cause == CAUSE_LOAD_PAGE_FAULT  ? PTE_R
           : cause == CAUSE_STORE_PAGE_FAULT ? PTE_W
                                             : 0;
}

void trap_in_kernel(void)
{
    uintptr_t cause = CSR_READ(scause), address = CSR_READ(stval);
    bool in_guard = missing_permission(cause) &&
                    page_down(address) == kernel_stack(hw_hart()).value - PAGE_SIZE;
    panic("%s on hart %u: %s, address 0x%lx, pc 0x%lx",
          in_guard ? "kernel stack overflow" : "trap in the kernel", hw_hart(), cause_name(cause),
          (unsigned long)address, (unsigned long)CSR_READ(sepc));
}

// Deals with what is pending, and returns whether the turn is over. The console has no interrupt of
// its own: readers look again at every tick.
static bool serve_interrupts(void)
{
    hart_answer();
    if (!(CSR_READ(sip) & SUPERVISOR_TIMER))
        return false;
    sbi_set_timer(read_time() + turn_length);
    process_wake(PROCESS_READING);
    return true;
}

static void enter_user(struct process *process)
{
    void (*trampoline)(uintptr_t, uintptr_t, uintptr_t) = (void *)(uintptr_t)TRAMPOLINE.value;
    struct trapframe *frame = process_frame(process);
    struct table_switch next = thread_switch(&process->thread);
    CSR_WRITE(sepc, frame->pc);
    CSR_CLEAR(sstatus, STATUS_SPP);
    trampoline(process->thread.trapframe_address.value, next.satp, next.fence);
    frame->pc = CSR_READ(sepc);
}

static bool handle_fault(struct process *process, uintptr_t cause, uintptr_t address)
{
    unsigned access = missing_permission(cause);
    enum vm_status status =
        access ? thread_fault(&process->thread, uaddr(address), access) : VM_INVALID;
    if (status == VM_OK)
        return true;
    console_print("killed %s (process %d): %s%s, address 0x%lx, pc 0x%lx\n", process->name,
                  process->id, cause_name(cause), status == VM_NO_MEMORY ? " with no memory" : "",
                  (unsigned long)address, (unsigned long)process_frame(process)->pc);
    process_exit(process, STATUS_KILLED);
    return false;
}

// Runs the process up to its next trap. Returns whether this hart still owns it.
static bool run_once(struct process *process)
{
    if (process_is_killed(process)) {
        process_exit(process, STATUS_KILLED);
        return false;
    }
    if (process->in_call)
        return system_call(process);
    enter_user(process);
    uintptr_t cause = CSR_READ(scause);
    if (cause == CAUSE_USER_CALL)
        return system_call(process);
    if (!(cause & CAUSE_INTERRUPT))
        return handle_fault(process, cause, CSR_READ(stval));
    if (!serve_interrupts())
        return true;
    process_release(process, PROCESS_READY);
    return false;
}

void trap_loop(void)
{
    sbi_set_timer(read_time() + turn_length);
    for (;;) {
        serve_interrupts();
        struct process *process = process_take();
        if (!process)
            wait_for_interrupt();
        while (process && run_once(process))
            continue;
    }
}
