// What user programs can call. common/system_calls.h has each call's contract.
#pragma once

#include "common/library.h"
#include "common/system_calls.h"

enum {
    PAGE = 4096,
    MEBIBYTE = 1 << 20,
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

// Forks a child that exits with the function's result, and returns its id.
int spawn(int (*function)(void));

// Waits for any child, and returns its status.
int wait(void);

unsigned counter(enum counter which);

// Counts them once every other process is asleep, since a fault in progress holds a spare one.
unsigned free_frames(void);

// Unless the condition holds, says so and exits with status 1.
void expect(bool condition, const char *what);
