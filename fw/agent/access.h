// One real load, store or fetch, made in user or supervisor mode through any page table.
#pragma once

#include "interface/kernel.h"
#include "paging.h"

enum {
    ACCESS_RANGE_LIMIT = 3
};

// From entry.S: each makes its access at `address`, and then a breakpoint.
extern char load_byte[], store_byte[], load_cell[], store_cell[];

struct access {
    paddr_t root;
    uint64_t satp;
    uintptr_t status; // STATUS_MPP_SUPERVISOR, STATUS_SUM and STATUS_MXR
    const char *stub; // or NULL to jump to the address
    uintptr_t address, value;
};

struct trap {
    uintptr_t cause, address;
    uintptr_t value; // what was loaded
};

// Through PMP, lets the lower modes and their walks reach only these physical ranges. So a wild
// mapping gives an access fault, as on the host, and never reaches a device or the agent.
void access_confine(const struct kernel_span ranges[ACCESS_RANGE_LIMIT]);

// For its duration the stub is mapped by a spare entry of the root, which costs no frame.
struct trap access_make(const struct access *access);

// By physical address.
pte_t entry_read(uint64_t place);
void entry_write(uint64_t place, pte_t entry);
