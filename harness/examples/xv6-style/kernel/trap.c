#include "defs.h"

enum {
    SYSTEM_CALL = 8,
    FETCH_FAULT = 12,
    LOAD_FAULT = 13,
    STORE_FAULT = 15,
};

// Returns the satp for the trampoline to switch to.
uint64 prepare_return(void)
{
    struct proc *process = myproc();
    if (__atomic_load_n(&process->killed, __ATOMIC_RELAXED))
        kexit(-1);

    // From here to sret, an interrupt would overwrite sepc or meet the wrong table.
    interrupts_off();
    if (SHARED_TABLES)
        enter_user_mode(process);
    process->trapframe->kernel_satp = csr_read(satp);
    process->trapframe->kernel_sp = process->kstack + PGSIZE;
    csr_write(sscratch, process->trapframe_address);
    csr_write(sepc, process->trapframe->epc);
    return MAKE_SATP(process->pagetable);
}

static int resolves_fault(struct proc *process, uint64 cause)
{
    if (cause != FETCH_FAULT && cause != LOAD_FAULT && cause != STORE_FAULT)
        return 0;
    int access = cause == FETCH_FAULT ? PTE_X : cause == LOAD_FAULT ? PTE_R : PTE_W;
    uint64 address = csr_read(stval); // before any sleep, in which another trap would replace it
    HOLD_MEMORY();
    return vmfault(process->pagetable, address, access) != NULL;
}

uint64 usertrap(void)
{
    if (SHARED_TABLES)
        leave_user_mode(myproc());
    struct proc *process = myproc();
    uint64 cause = csr_read(scause);
    process->trapframe->epc = csr_read(sepc) + (cause == SYSTEM_CALL ? 4 : 0);
    if (cause == SYSTEM_CALL) {
        interrupts_on();
        syscall();
    } else if (cause & SCAUSE_INTERRUPT) {
        serve_interrupt(cause);
    } else if (!resolves_fault(process, cause)) {
        printf("process %d: trap %ld\n", process->pid, cause);
        kexit(-1);
    }
    return prepare_return();
}
