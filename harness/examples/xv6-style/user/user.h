// What user programs can call. A system call that fails returns -1.
#pragma once

#include "kernel/fcntl.h"
#include "kernel/types.h"

#define SBRK_ERROR ((char *)-1)
#define MAP_FAILED ((void *)-1)

int fork(void);
_Noreturn void exit(int status);
int wait(int *status);
int pipe(int *ends);
int read(int descriptor, void *to, int length);
int kill(int pid);
int exec(const char *path, char **argv);
int dup(int descriptor);
int getpid(void);
char *sys_sbrk(int change, int manner);
int pause(int ticks);
int uptime(void);
int open(const char *path, int mode);
int write(int descriptor, const void *from, int length);
int unlink(const char *path);
int close(int descriptor);
void *mmap(void *address, uint64 length, int protection, int flags, int descriptor, long offset);
int munmap(void *address, uint64 length);

#if SHM
int mprotect(void *address, uint64 length, int protection);
int shmget(int key, uint64 size, int flags);
void *shmat(int id, void *address, int flags);
int shmdt(void *address);
int shmctl(int id, int command, void *unused);
#endif

#if THREADS
int clone(void *stack);

// Clones a thread that exits with the function's result. `stack` is the top of one.
int thread_start(void *stack, int (*function)(void));
#endif

// ulib.c
char *sbrk(int change);
char *sbrklazy(int change);
int strlen(const char *string);
int atoi(const char *digits);
void printf(const char *format, ...);
