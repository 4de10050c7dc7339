// What a process has beside its page table. From address 0 to the break lie the image, the stack
// and the heap. Mappings are placed from USERTOP downwards.
#pragma once

#include "param.h"
#include "types.h"

// Whole pages, which enter the table when they are first used.
struct mapping {
    uint64 start, limit;
    struct object *object; // NULL for private zeroes
    uint64 offset;         // of `start` in the object
    int permissions;       // PTE_R, PTE_W and PTE_X
    int is_shared;
    int may_write;  // whether mprotect may give it PTE_W
    int is_segment; // whether shmat made it
};

// With DEMAND: the segments that exec has left in the file.
struct program {
    struct object *object;
    int count;
    struct segment {
        uint64 limit;                   // it has the pages from the one before it up to here
        uint64 address, length, offset; // of the part that is in the file
        int permissions;
    } segments[NSEGMENT];
};

// With SWAP: the private pages that are in memory.
struct resident_set {
    uint64 pages[RESIDENT];
    int count, hand;
    uint64 recent[RECENT]; // where the last faults were
};

struct space {
    int users;   // more than one only with THREADS
    int stopped; // see stop_users
    int mapping_count;
    struct mapping mappings[NMAP + 2]; // in no order; munmap cuts twice before it removes any
    struct program program;
    struct resident_set resident;
};
