// The paging mode as data, and the format of an entry. No other file knows one mode from another.
#pragma once

#include "address.h"

enum paging_scheme {
    SV32,
    SV39,
    SV48,
    SV57
};

struct paging {
    unsigned levels, index_bits, entry_bytes, physical_bits;
    unsigned asid_shift, asid_bits; // the field in satp; a hart may implement fewer bits
    uint64_t satp_mode;             // already shifted into place
    uint64_t maxva;                 // user addresses lie below it: the lower half
    uint64_t kernel_limit;          // and the kernel's below this, which in Sv32 is all 4 GiB
};

extern struct paging paging;

// Call it once, before anything else in core/.
void paging_select(enum paging_scheme scheme);

#define TRAMPOLINE uaddr(paging.maxva - PAGE_SIZE)
#define TRAPFRAME uaddr(paging.maxva - 2 * PAGE_SIZE)

// An entry is one of four things:
//   empty        zero
//   pointer      PTE_V alone, and a table's address. A table with only empty entries is freed.
//   leaf         PTE_V and permissions. PTE_A and PTE_D are set from the start, so that it does not
//                matter whether the CPU would set them or trap.
//   placeholder  permissions without PTE_V: pages that get a frame at first touch. With PTE_OWNED
//                they are zeroes, and without it a mapping says what they are.
// Leaves and placeholders may sit at any level.
typedef uint64_t pte_t;

enum {
    PTE_V = 1 << 0,
    PTE_R = 1 << 1,
    PTE_W = 1 << 2,
    PTE_X = 1 << 3,
    PTE_U = 1 << 4,
    PTE_A = 1 << 6,
    PTE_D = 1 << 7,
    PTE_OWNED = 1 << 8, // the entry holds one reference to each frame that it maps
    PTE_COW = 1 << 9,   // writable, but only once the frame is private

    PTE_RWX = PTE_R | PTE_W | PTE_X,
    PTE_FLAG_BITS = 10,
};

static inline pte_t pte_make(paddr_t address, unsigned flags)
{
    return address.value >> PAGE_SHIFT << PTE_FLAG_BITS | flags;
}

static inline pte_t pte_leaf(paddr_t address, unsigned flags)
{
    return pte_make(address, flags | PTE_V | PTE_A | PTE_D);
}

static inline paddr_t pte_address(pte_t entry)
{
    return paddr(entry >> PTE_FLAG_BITS << PAGE_SHIFT);
}

static inline bool pte_is_pointer(pte_t entry)
{
    return (entry & (PTE_V | PTE_RWX)) == PTE_V;
}

static inline bool pte_holds_frames(pte_t entry)
{
    return (entry & (PTE_V | PTE_OWNED)) == (PTE_V | PTE_OWNED);
}

// The entry for the part that starts `bytes` further on.
static inline pte_t pte_advance(pte_t entry, uint64_t bytes)
{
    return entry & PTE_V ? entry + pte_make(paddr(bytes), 0) : entry;
}

static inline unsigned level_shift(unsigned level)
{
    return PAGE_SHIFT + level * paging.index_bits;
}

// The bytes that one entry covers at this level; level 0 is the last.
static inline uint64_t level_span(unsigned level)
{
    return UINT64_C(1) << level_shift(level);
}

static inline uint64_t level_offset(uint64_t value, unsigned level)
{
    return value & (level_span(level) - 1);
}

static inline uint64_t satp_make(paddr_t root, unsigned asid)
{
    return paging.satp_mode | (uint64_t)asid << paging.asid_shift | root.value >> PAGE_SHIFT;
}
