// What the self-tests share. Each check runs in a process of its own.
#pragma once

#include "user/user.h"

#define EXPECT(condition) expect(condition, __FILE__, __LINE__)
#define BAD_ADDRESS ((void *)0x3ffffff000)

enum {
    PAGE = 4096,
    MEBIBYTE = 1 << 20,
    KILLED = -1,
    READ_WRITE = PROT_READ | PROT_WRITE,
};

// Unless the condition holds, says so and exits with status 1.
void expect(int condition, const char *file, int line);

// Forks a child that runs the function and exits with status 0. Returns its id.
int spawn(void (*function)(void));

// Of the child that ends next, which must be this one.
int status_of(int child);

// Whether a child is killed for a load from the address, or for a store to it.
int load_kills(const volatile char *address);
int store_kills(volatile char *address);

char *grow(int size);

// A mapping that must succeed. A descriptor of -1 makes it anonymous.
char *map(uint64 length, int protection, int sharing, int descriptor, long offset);

// Opens a new file for reading and writing, and fills it with pattern(0), pattern(1) and so on.
int make_file(const char *path, int size);

// It differs from each page to the next, and is never 0.
static inline char pattern(long offset)
{
    return (char)(1 + offset % 251);
}

// A byte of a file by way of read, or -1 past its end.
int byte_in(const char *path, int offset);

// How far the heap can grow.
int free_pages(void);

void begin_tests(void);
void check(const char *name, void (*function)(void));

// Returns 0 if the checks have given back all memory.
int end_tests(const char *name);
