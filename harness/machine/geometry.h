// The four paging modes, and the fields of an entry and of satp, by the privileged specification.
#pragma once

#include "interface/operation.h"

#include <stdbool.h>

enum {
    LEVEL_LIMIT = 5,
    ENTRY_LIMIT = 1024, // in one table
};

enum {
    ENTRY_FRAME_SHIFT = 10,
    ENTRY_RESERVED_SHIFT = 54, // reserved bits, PBMT and N: this machine has neither extension
};

struct geometry {
    enum paging_mode mode;
    unsigned levels, index_bits, entry_bytes;
    unsigned virtual_bits, physical_bits;
    unsigned satp_mode, mode_shift, asid_shift, asid_bits;
};

const struct geometry *geometry_of(enum paging_mode mode);

static inline unsigned geometry_shift(const struct geometry *geometry, unsigned level)
{
    return FRAME_SHIFT + level * geometry->index_bits;
}

// The bytes that an entry covers at this level; 0 is the last.
static inline uint64_t geometry_span(const struct geometry *geometry, unsigned level)
{
    return UINT64_C(1) << geometry_shift(geometry, level);
}

static inline unsigned geometry_index(const struct geometry *geometry, uint64_t address,
                                      unsigned level)
{
    return address >> geometry_shift(geometry, level) & ((1U << geometry->index_bits) - 1);
}

// The canonical address with these translated bits: sign-extended, or for Sv32 cut to 32 bits.
static inline uint64_t geometry_canonical(const struct geometry *geometry, uint64_t address)
{
    unsigned spare = 64 - geometry->virtual_bits;
    if (geometry->mode == MODE_SV32)
        return (uint32_t)address;
    return (uint64_t)((int64_t)(address << spare) >> spare);
}

static inline uint64_t entry_physical(uint64_t entry)
{
    return (entry & ((UINT64_C(1) << ENTRY_RESERVED_SHIFT) - 1)) >> ENTRY_FRAME_SHIFT
                                                                        << FRAME_SHIFT;
}

static inline bool entry_is_pointer(uint64_t entry)
{
    return (entry & (ENTRY_V | ENTRY_RWX)) == ENTRY_V;
}

static inline bool entry_is_leaf(uint64_t entry)
{
    return entry & ENTRY_V && entry & ENTRY_RWX;
}

// What user mode may do through the entry, as ENTRY_R, ENTRY_W and ENTRY_X.
static inline unsigned entry_user_rights(uint64_t entry)
{
    return (entry & (ENTRY_V | ENTRY_U)) == (ENTRY_V | ENTRY_U) ? entry & ENTRY_RWX : 0;
}

struct satp {
    unsigned mode, asid;
    uint64_t root;
};

static inline struct satp satp_split(const struct geometry *geometry, uint64_t value)
{
    return (struct satp){
        .mode = value >> geometry->mode_shift,
        .asid = value >> geometry->asid_shift & ((1U << geometry->asid_bits) - 1),
        .root = (value & ((UINT64_C(1) << geometry->asid_shift) - 1)) << FRAME_SHIFT,
    };
}

static inline uint64_t satp_join(const struct geometry *geometry, struct satp satp)
{
    return (uint64_t)satp.mode << geometry->mode_shift |
           (uint64_t)satp.asid << geometry->asid_shift | satp.root >> FRAME_SHIFT;
}

// The low eight bits as QEMU's `info mem` prints them, without V: "rwxu-ad".
void entry_letters(uint64_t entry, char letters[8]);
