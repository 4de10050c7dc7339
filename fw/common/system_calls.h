// What user programs and the kernel agree on. The call's number goes in a7, its arguments in a0 to
// a5, and the result comes back in a0: -1 for a failure. Calls that xv6 also has keep its names,
// numbers, arguments and constants, so that one driver can run either kernel.
#pragma once

#include <stdint.h>

#define SYS_fork 1    //                             the child's id; in the child, 0
#define SYS_exit 2    // status
#define SYS_wait 3    // int *status, or NULL        the id of a child that has ended
#define SYS_pipe 4    // int ends[2]                 the first end reads, and the second writes
#define SYS_read 5    // descriptor, buffer, size    the count, which is 0 only at the end
#define SYS_kill 6    // id
#define SYS_exec 7    // path, arguments             a file, else a built-in program; NULL ends them
#define SYS_dup 10    // descriptor                  the lowest free descriptor
#define SYS_getpid 11 //                             the caller's id
#define SYS_sbrk 12   // change, SBRK_ manner        the old break
#define SYS_open 15   // path, O_ flags              the lowest free descriptor
#define SYS_write 16  // descriptor, buffer, size    the count; the console may take less than all
#define SYS_unlink 18 // path                        an open file lasts until it is closed
#define SYS_close 21  // descriptor
#define SYS_protect 22 // address, size, permissions
#define SYS_mapping 23 // address, struct mapping *   the first valid leaf at or above the address
#define SYS_counter 24 // enum counter
#define SYS_recurse 25 //                             overflows the kernel's stack

// These have the names, arguments and constants of the xv6-style example, but not its numbers.
#define SYS_mmap 26   // unused, size, PROT_ bits, MAP_ flags, descriptor, offset: the address
#define SYS_munmap 27 // address, size
#define SYS_clone 28  // stack: as fork, but the child shares the space and has this stack pointer

#define SBRK_EAGER 1
#define SBRK_LAZY 2

#define O_RDONLY 0x000
#define O_WRONLY 0x001
#define O_RDWR 0x002
#define O_CREATE 0x200
#define O_TRUNC 0x400

#define PROT_NONE 0x0
#define PROT_READ 0x1
#define PROT_WRITE 0x2
#define PROT_EXEC 0x4

#define MAP_SHARED 0x01
#define MAP_PRIVATE 0x02
#define MAP_ANONYMOUS 0x20

#define MAXPATH 128 // with its NUL

// The first process starts with these three on the console.
enum {
    STANDARD_INPUT,
    STANDARD_OUTPUT,
    STANDARD_ERROR,
};

enum {
    FILE_STORE_BYTES = 8 << 20, // for all files together
};

enum {
    STATUS_KILLED = -1,
};

// As in a page-table entry.
enum {
    PROTECT_READ = 1 << 1,
    PROTECT_WRITE = 1 << 2,
};

struct mapping {
    uint64_t address, physical, size, flags;
};

enum counter {
    COUNTER_FREE_FRAMES,
    COUNTER_ACTIVE,     // processes that are running or ready to
    COUNTER_HARTS_USED, // that have run a process
    COUNTER_REMOTE_FENCES,
};
