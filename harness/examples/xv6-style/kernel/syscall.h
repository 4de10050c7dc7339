#pragma once

#define SYS_mmap 22
#define SYS_munmap 23
#if THREADS
#define SYS_clone 24
#endif
#if SHM
#define SYS_mprotect 25
#define SYS_shmget 26
#define SYS_shmat 27
#define SYS_shmdt 28
#define SYS_shmctl 29
#endif

// Those of xv6 itself.
#define SYS_fork 1
#define SYS_exit 2
#define SYS_wait 3
#define SYS_pipe 4
#define SYS_read 5
#define SYS_kill 6
#define SYS_exec 7
#define SYS_dup 10
#define SYS_getpid 11
#define SYS_sbrk 12
#define SYS_pause 13
#define SYS_uptime 14
#define SYS_open 15
#define SYS_write 16
#define SYS_unlink 18
#define SYS_close 21

#define SBRK_EAGER 1
#define SBRK_LAZY 2
