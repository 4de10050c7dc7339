#include "defs.h"

enum {
    SYSTEM_CALL = 8,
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
    process->trapframe->kernel_satp = csr_read(satp);
    process->trapframe->kernel_sp = process->kstack + PGSIZE;
    csr_write(sepc, process->trapframe->epc);
    return MAKE_SATP(process->pagetable);
}

static int resolves_fault(struct proc *process, uint64 cause)
{
    return (cause == LOAD_FAULT || cause == STORE_FAULT) &&
           vmfault(process->pagetable, csr_read(stval), cause == STORE_FAULT ? PTE_W : PTE_R);
}

uint64 usertrap(void)
{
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
