// Processes, from fork to wait, and the choice of which runs next.
#include "defs.h"

struct proc proc[NPROC];
struct cpu cpus[NCPU];

static struct spinlock family_lock; // taken before any process's lock
static struct proc *init;
static int last_pid;

struct cpu *mycpu(void)
{
    return &cpus[cpuid()];
}

struct proc *myproc(void)
{
    push_off();
    struct proc *process = mycpu()->proc;
    pop_off();
    return process;
}

pagetable_t proc_pagetable(struct proc *process)
{
    pagetable_t table = uvmcreate();
    if (table &&
        (mappages(table, TRAMPOLINE, PGSIZE, (uint64)trampoline, PTE_R | PTE_X) < 0 ||
         mappages(table, TRAPFRAME, PGSIZE, (uint64)process->trapframe, PTE_R | PTE_W) < 0)) {
        proc_freepagetable(table, 0);
        return NULL;
    }
    return table;
}

void proc_freepagetable(pagetable_t table, uint64 size)
{
    if (!table)
        return;
    uvmunmap(table, USERTOP, (MAXVA - USERTOP) / PGSIZE, 0);
    uvmfree(table, size);
}

// Returns whether the process was in the first state.
static int change_state(struct proc *process, uint from, uint to)
{
    acquire(&process->lock);
    int changes = process->state == from;
    if (changes)
        process->state = to;
    release(&process->lock);
    return changes;
}

// Of an EMBRYO, which no other hart touches.
static void freeproc(struct proc *process)
{
    proc_freepagetable(process->pagetable, process->sz);
    if (process->trapframe)
        kfree(process->trapframe);
    process->pagetable = NULL;
    process->sz = 0;
    process->pid = 0;
    if (HEAP)
        name_drop(process);
    change_state(process, EMBRYO, UNUSED);
}

static void forkret(void)
{
    struct proc *process = myproc();
    release(&process->lock);
    if (process == init && kexec("/init", (char *[]){"init", NULL}) < 0)
        panic("cannot run /init");
    void (*enter)(uint64 satp) = (void (*)(uint64))(TRAMPOLINE + (userret - trampoline));
    enter(prepare_return());
}

// An EMBRYO with an empty table and no space, or NULL.
struct proc *allocproc(void)
{
    struct proc *process = proc;
    while (!change_state(process, UNUSED, EMBRYO))
        if (++process == proc + NPROC)
            return NULL;
    process->trapframe = kalloc();
    process->pagetable = process->trapframe ? proc_pagetable(process) : NULL;
    if (!process->pagetable) {
        freeproc(process);
        return NULL;
    }
    process->pid = __sync_add_and_fetch(&last_pid, 1);
    process->kstack = KSTACK(process - proc);
    process->killed = 0;
    process->context.ra = (uint64)forkret;
    process->context.sp = process->kstack + PGSIZE;
    return process;
}

void userinit(void)
{
    init = allocproc();
    if (!init)
        panic("no memory for init");
    memset(init->trapframe, 0, sizeof(struct trapframe)); // every other is a copy of a parent's
    space_create(init);
    change_state(init, EMBRYO, RUNNABLE);
}

// The child goes on where its parent does, with a result of 0 and this stack. Returns its id.
int start_child(struct proc *parent, struct proc *child, uint64 stack)
{
    memmove(child->trapframe, parent->trapframe, sizeof(struct trapframe));
    child->trapframe->a0 = 0;
    child->trapframe->sp = stack;
    for (int i = 0; i < NOFILE; i++)
        child->ofile[i] = filedup(parent->ofile[i]);
    int pid = child->pid;
    acquire(&family_lock);
    child->parent = parent;
    release(&family_lock);
    change_state(child, EMBRYO, RUNNABLE);
    return pid;
}

int kfork(void)
{
    struct proc *parent = myproc(), *child = allocproc();
    if (!child)
        return -1;
    if (space_fork(parent, child) < 0) {
        freeproc(child);
        return -1;
    }
    if (HEAP)
        name_inherit(parent, child);
    return start_child(parent, child, parent->trapframe->sp);
}

// Gives up the hart. The caller holds its own process's lock and no other spin lock. It has that
// lock again when this returns, perhaps on another hart.
void reschedule(uint state)
{
    struct cpu *cpu = mycpu();
    int had_interrupts = cpu->had_interrupts;
    cpu->proc->state = state;
    swtch(&cpu->proc->context, &cpu->context);
    mycpu()->had_interrupts = had_interrupts;
}

void yield(void)
{
    struct proc *process = myproc();
    acquire(&process->lock);
    reschedule(RUNNABLE);
    release(&process->lock);
}

void kexit(int status)
{
    struct proc *process = myproc();
    if (process == init)
        panic("init has ended");
    space_leave(process);
    for (int i = 0; i < NOFILE; i++)
        fileclose(process->ofile[i]);
    acquire(&family_lock);
    for (struct proc *other = proc; other < proc + NPROC; other++) {
        if (other->parent == process) {
            other->parent = init;
            wakeup(init);
        }
    }
    wakeup(process->parent);
    process->status = status;

    // The parent cannot look until it has both locks, and by then this is a zombie.
    acquire(&process->lock);
    release(&family_lock);
    reschedule(ZOMBIE);
    panic("a zombie ran");
}

// Claims a zombie child by making it an EMBRYO. The caller holds family_lock.
static struct proc *find_zombie(struct proc *parent, int *has_children)
{
    struct proc *zombie = NULL;
    for (struct proc *child = proc; child < proc + NPROC && !zombie; child++) {
        *has_children |= child->parent == parent;
        if (child->parent == parent && change_state(child, ZOMBIE, EMBRYO)) {
            child->parent = NULL;
            zombie = child;
        }
    }
    return zombie;
}

// The child is gone even if its status cannot be stored.
int kwait(uint64 address)
{
    struct proc *parent = myproc(), *child;
    acquire(&family_lock);
    for (int has_children = 0; !(child = find_zombie(parent, &has_children)); has_children = 0)
        if (!has_children || sleep_unless_killed(parent, &family_lock) < 0)
            break;
    release(&family_lock);
    if (!child)
        return -1;
    int pid = child->pid, status = child->status;
    freeproc(child);
    if (address && copyout(parent->pagetable, address, (char *)&status, sizeof status) < 0)
        return -1;
    return pid;
}

// The victim ends when it would next enter user mode. Nothing can kill init.
int kkill(int pid)
{
    int found = 0;
    for (struct proc *process = proc; process < proc + NPROC && !found; process++) {
        acquire(&process->lock);
        found = process != init && process->state != UNUSED && process->state != EMBRYO &&
                process->pid == pid;
        if (found)
            __atomic_store_n(&process->killed, 1, __ATOMIC_RELAXED);
        if (found && process->state == SLEEPING)
            process->state = RUNNABLE;
        release(&process->lock);
    }
    return found ? 0 : -1;
}

// Returns whether the process was ready for a turn. Most are not, which shows without their lock.
static int give_turn(struct cpu *cpu, struct proc *process)
{
    if (__atomic_load_n(&process->state, __ATOMIC_RELAXED) != RUNNABLE)
        return 0;
    acquire(&process->lock);
    if (process->state == RUNNABLE) {
        process->state = RUNNING;
        cpu->proc = process;
        swtch(&cpu->context, &process->context);
        cpu->proc = NULL;
    }
    release(&process->lock);
    return 1;
}

// Interrupts are off from the start of a fruitless search to its wfi, which ends if one is pending.
// So the hart never sleeps on a process that it has woken itself.
void scheduler(void)
{
    struct cpu *cpu = mycpu();
    for (;;) {
        interrupts_on();
        interrupts_off();
        int busy = 0;
        for (struct proc *process = proc; process < proc + NPROC; process++)
            busy |= give_turn(cpu, process);
        if (!busy)
            asm volatile("wfi");
    }
}
