// What user programs can call. A system call that fails returns -1.
#pragma once

#include "kernel/fcntl.h"
#include "kernel/types.h"

#define SBRK_ERROR ((char *)-1)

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

// ulib.c
char *sbrk(int change);
char *sbrklazy(int change);
int strlen(const char *string);
int atoi(const char *digits);
void printf(const char *format, ...);
