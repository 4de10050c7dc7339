# A function for each system call. The arguments are in place already, and the number goes in a7.
#include "kernel/syscall.h"

#define STUB(name, number) .globl name; name: li a7, number; ecall; ret

STUB(fork, SYS_fork)
STUB(exit, SYS_exit)
STUB(wait, SYS_wait)
STUB(pipe, SYS_pipe)
STUB(read, SYS_read)
STUB(kill, SYS_kill)
STUB(exec, SYS_exec)
STUB(dup, SYS_dup)
STUB(getpid, SYS_getpid)
STUB(sys_sbrk, SYS_sbrk)
STUB(pause, SYS_pause)
STUB(uptime, SYS_uptime)
STUB(open, SYS_open)
STUB(write, SYS_write)
STUB(unlink, SYS_unlink)
STUB(close, SYS_close)
STUB(mmap, SYS_mmap)
STUB(munmap, SYS_munmap)

#if SHM
STUB(mprotect, SYS_mprotect)
STUB(shmget, SYS_shmget)
STUB(shmat, SYS_shmat)
STUB(shmdt, SYS_shmdt)
STUB(shmctl, SYS_shmctl)
#endif

#if THREADS
STUB(clone, SYS_clone)

# The child cannot return into C, whose frames are on the other stack.
        .globl thread_start
thread_start:
        li a7, SYS_clone
        ecall
        beqz a0, 1f
        ret
1:      jalr a1
        tail exit
#endif
