// What the files behind tlb.h share: tlb.c has satp and the fences, tlb_tables.c follows the
// tables, and tlb_harm.c judges what a hart may still hold.
#pragma once

#include "machine/tlb.h"

// An overwritten entry with no fence since. Adjacent pages that were all invalid share one.
struct stale {
    struct tlb_change change;
    uint64_t end;
    uint64_t clock;
    unsigned asid;
};

// One ASID on one hart.
struct asid {
    uint64_t epoch; // the other fields count only if this equals the TLB's
    uint32_t table; // the last root that ran under it, while that is a table; or 0
    site_t loaded_by;
    uint64_t root;      // its address
    uint64_t issued_at; // and when its frame was issued
    uint64_t loaded_at; // when that root took the ASID over
    uint64_t left_at;   // when satp last moved on from it
    uint64_t fenced_at;
    uint64_t earlier_root; // 1 + the root that had it before, if that may have left entries; or 0
};

struct fence_request {
    unsigned hart;
    struct fence fence;
};

struct tlb_hart {
    struct tlb_registers {
        uint64_t satp;
        uint64_t ignored_satp; // the latest value written, if it had no effect; or 0
        site_t satp_by, paging_by;
        uint64_t fenced_at, code_fenced_at;
        bool paging_was_ordered;
    } now, at_snapshot;
    struct asid *asids;
    VECTOR(struct stale) stale, stale_at_snapshot;
    VECTOR(struct fence_request) requests; // not yet awaited
    site_t requested_by;
};

// A frame that some hart can reach as a table of this level. Tables and links are numbered from 1.
struct tlb_table {
    struct frame *frame; // NULL while it is spare
    uint32_t next;       // for the same frame at another level, or among the spares
    uint32_t links;      // the first of those that lead to it
    uint8_t level;
    uint8_t bits; // ENTRY_U and ENTRY_G, if a pointer or a user page in or below it may have them
};

// What leads to a table: an entry of its parent, or for a root a hart's ASID.
struct tlb_link {
    uint32_t next;
    uint32_t parent; // or the hart
    uint32_t index;  // or the ASID
};

struct tlb_graph {
    VECTOR(struct tlb_table) tables;
    VECTOR(struct tlb_link) links;
    uint32_t spare_table, spare_link;
};

struct saved_asid {
    struct asid *place, value;
};

struct tlb {
    unsigned asid_mask;
    uint64_t epoch;
    struct tlb_hart harts[HART_LIMIT];
    struct tlb_graph graph, graph_at_snapshot;
    VECTOR(struct saved_asid) boot_asids; // those in use at the snapshot

    // The store that has begun, if the machine's `storing_to` is set.
    struct {
        uint64_t lines;
        unsigned first, count; // of the entries
        site_t site;
        uint64_t before[ENTRY_LIMIT];
    } store;
};

static inline struct tlb_hart *tlb_running(const struct machine *machine)
{
    return &machine->tlb->harts[machine->hart->id];
}

static inline unsigned tlb_current_asid(const struct machine *machine, const struct tlb_hart *hart)
{
    return satp_split(machine->geometry, hart->now.satp).asid;
}

// Whether the hardware would use the entry for anything but a fault.
static inline bool tlb_is_usable(const struct machine *machine, uint64_t entry, unsigned level)
{
    if (level == 0 && (entry & (ENTRY_V | ENTRY_R)) == (ENTRY_V | ENTRY_R)) // nearly all are
        return !(entry >> ENTRY_RESERVED_SHIFT);
    return entry & ENTRY_V && mmu_check_entry(machine->geometry, entry, level) == MMU_OK;
}

// A fence by address covers only a leaf; a superpage that became a table was itself one.
static inline bool tlb_needs_wide_fence(const struct tlb_change *change)
{
    return change->level > 0 && !entry_is_leaf(change->before) &&
           (entry_is_pointer(change->before) || entry_is_pointer(change->after));
}

// tlb.c
struct asid *tlb_asid(struct machine *machine, unsigned hart, unsigned number);
void tlb_add_stale(struct machine *machine, unsigned hart, unsigned asid,
                   const struct tlb_change *change);
// Forgets what the hart holds under the ASID, apart from global entries.
void tlb_drop_stale(struct machine *machine, unsigned hart, unsigned asid);

// tlb_tables.c
// The hart's ASID now leads to the root in this frame, whose number is returned.
uint32_t tlb_hold_root(struct machine *machine, struct frame *frame, unsigned hart, unsigned asid);
// Lists the user pages of the running table that are global, as they outlast a switch.
void tlb_list_global_pages(struct machine *machine);
