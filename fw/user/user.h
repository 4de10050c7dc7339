// What user programs can call. common/system_calls.h has each call's contract.
#pragma once

#include "common/library.h"
#include "common/system_calls.h"

enum {
    PAGE = 4096,
    MEBIBYTE = 1 << 20,
    READ_WRITE = PROT_READ | PROT_WRITE,
};

// Each program defines it. The result is its exit status.
int program(void);

// Its name, then its arguments, then NULL.
extern char **arguments;

intptr_t system_call(unsigned number, uintptr_t first, uintptr_t second, uintptr_t third);

_Noreturn void exit(int status);
void print(const char *format, ...) __attribute__((format(printf, 1, 2)));

// Returns the old break, or NULL.
char *sbrk(intptr_t change, bool lazy);

int open(const char *path, unsigned flags);
int read(int descriptor, void *to, int length);
int write(int descriptor, const void *from, int length);
bool close(int descriptor);
bool unlink(const char *path);

// Returns the address, or NULL.
char *mmap(size_t size, unsigned protection, unsigned flags, int descriptor, size_t offset);
bool munmap(volatile void *address, size_t size);

// Forks a child that exits with the function's result, and returns its id.
int spawn(int (*function)(void));

// Waits for any child, and returns its status.
int wait(void);

unsigned counter(enum counter which);

// Counts them once every other process is asleep, since a fault in progress holds a spare one.
unsigned free_frames(void);

// Unless the condition holds, says so and exits with status 1.
void expect(bool condition, const char *what);

// Runs each in a child, expects that no frame is lost, and prints "NAME: ok". Returns 0.
int run_trials(const char *name, int (*const *trials)(void), unsigned count);
