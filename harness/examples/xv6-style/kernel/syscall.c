#include "syscall.h"
#include "defs.h"

static uint64 (*const handlers[])(void) = {
    [SYS_exit] = sys_exit,     [SYS_fork] = sys_fork,     [SYS_exec] = sys_exec,
    [SYS_wait] = sys_wait,     [SYS_sbrk] = sys_sbrk,     [SYS_open] = sys_open,
    [SYS_read] = sys_read,     [SYS_write] = sys_write,   [SYS_pipe] = sys_pipe,
    [SYS_kill] = sys_kill,     [SYS_dup] = sys_dup,       [SYS_close] = sys_close,
    [SYS_unlink] = sys_unlink, [SYS_getpid] = sys_getpid, [SYS_pause] = sys_pause,
    [SYS_uptime] = sys_uptime,
};

void syscall(void)
{
    struct trapframe *registers = myproc()->trapframe;
    uint64 number = registers->a7;
    int exists = number < sizeof handlers / sizeof *handlers && handlers[number];
    registers->a0 = exists ? handlers[number]() : -1UL;
}
