// Address translation as the privileged specification defines it, without Svnapot and Svpbmt.
// It is a pure function of the memory that it reads, and keeps no cache.
#pragma once

#include "machine/geometry.h"

// Their values are the permission that each needs.
enum access {
    ACCESS_LOAD = ENTRY_R,
    ACCESS_STORE = ENTRY_W,
    ACCESS_FETCH = ENTRY_X,
};

enum mmu_fault {
    MMU_OK,
    MMU_NOT_CANONICAL,
    MMU_TABLE_MISSING, // an access fault
    MMU_INVALID,
    MMU_WRITE_ONLY,
    MMU_RESERVED_BITS,
    MMU_POINTER_FLAGS,
    MMU_POINTER_TOO_DEEP,
    MMU_MISALIGNED_SUPERPAGE,
    MMU_NOT_USER,
    MMU_USER_PAGE,
    MMU_NOT_READABLE,
    MMU_NOT_WRITABLE,
    MMU_NOT_EXECUTABLE,
    MMU_ACCESSED_CLEAR,
    MMU_DIRTY_CLEAR,
    MMU_FRAME_MISSING, // an access fault
    MMU_FAULT_COUNT
};

struct mmu {
    const struct geometry *geometry;
    uint64_t root;
    bool supervisor, sum, mxr;
    bool traps_on_clear; // Svade: a clear A or D faults. Otherwise the walk asks for an update.

    // Reads `bytes` of physical memory, or returns false if none is there. With 0 bytes it only
    // asks.
    bool (*read)(void *context, uint64_t physical, unsigned bytes, uint64_t *value);
    void *context;
};

struct translation {
    enum mmu_fault fault;
    uint64_t physical; // also with MMU_FRAME_MISSING
    unsigned depth;    // entries read
    struct {
        uint64_t address, entry;
    } path[LEVEL_LIMIT]; // from the root down
    uint64_t update;     // if not 0, the hardware writes this over the last entry of the path
};

enum mmu_fault mmu_translate(const struct mmu *mmu, uint64_t address, enum access access,
                             struct translation *result);

// What is wrong with the entry at this level whatever the access, or MMU_OK.
enum mmu_fault mmu_check_entry(const struct geometry *geometry, uint64_t entry, unsigned level);

// The value of scause for a fault.
unsigned mmu_cause(enum mmu_fault fault, enum access access);

// In words, such as "the entry is not valid".
const char *mmu_reason(enum mmu_fault fault);
