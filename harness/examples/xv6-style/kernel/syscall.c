#include "syscall.h"
#include "defs.h"

static uint64 (*const handlers[])(void) = {
    [SYS_exit] = sys_exit,         [SYS_fork] = sys_fork,     [SYS_exec] = sys_exec,
    [SYS_wait] = sys_wait,         [SYS_sbrk] = sys_sbrk,     [SYS_open] = sys_open,
    [SYS_read] = sys_read,         [SYS_write] = sys_write,   [SYS_pipe] = sys_pipe,
    [SYS_kill] = sys_kill,         [SYS_dup] = sys_dup,       [SYS_close] = sys_close,
    [SYS_unlink] = sys_unlink,     [SYS_getpid] = sys_getpid, [SYS_pause] = sys_pause,
    [SYS_uptime] = sys_uptime,     [SYS_mmap] = sys_mmap,     [SYS_munmap] = sys_munmap,
#if THREADS
    [SYS_clone] = sys_clone,
#endif
#if SHM
    [SYS_mprotect] = sys_mprotect, [SYS_shmget] = sys_shmget, [SYS_shmat] = sys_shmat,
    [SYS_shmdt] = sys_shmdt,       [SYS_shmctl] = sys_shmctl,
#endif
};

static int changes_space(uint64 number)
{
    switch (number) {
    case SYS_fork:
    case SYS_exec:
    case SYS_sbrk:
    case SYS_mmap:
    case SYS_munmap:
#if THREADS
    case SYS_clone:
#endif
#if SHM
    case SYS_mprotect:
    case SYS_shmat:
    case SYS_shmdt:
#endif
        return 1;
    default:
        return 0;
    }
}

// Such a call has the space to itself.
static uint64 change_space(struct proc *process, uint64 number)
{
    HOLD_MEMORY();
    if (SHARED_TABLES)
        stop_users(process->space);
    uint64 result = handlers[number]();
    if (number == SYS_sbrk)
        space_note_break(process);
    return result;
}

void syscall(void)
{
    struct proc *process = myproc();
    struct trapframe *registers = process->trapframe;
    uint64 number = registers->a7;
    if (number >= sizeof handlers / sizeof *handlers || !handlers[number])
        registers->a0 = -1;
    else
        registers->a0 = changes_space(number) ? change_space(process, number) : handlers[number]();
}
