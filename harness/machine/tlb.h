// The worst TLB that the specification allows, and an instruction cache that is not coherent.
//
// A hart may have cached any entry of a table that it has run, invalid ones and pointers too, until
// a fence covers it. The model need not list those entries: it lists the ones that have since
// changed. Nothing is wrong until the hart goes back to user mode with one that could do harm, so a
// kernel is free to put its fences off until then.
#pragma once

#include "machine/incident.h"
#include "machine/mmu.h"

#include <stddef.h>

// A table as a TLB knows it. The time tells it from an earlier table in the same frame.
struct tlb_root {
    uint64_t physical, issued_at;
};

// Where a table may be cached.
struct tlb_tag {
    unsigned hart, asid;
};

struct tlb_change {
    uint64_t address; // where the entry's range starts
    unsigned level;
    uint64_t before, after;
    uint64_t clock; // of the store
    site_t site;
};

// A machine with this many ASIDs, paging off and nothing cached.
void tlb_open(const struct geometry *chosen, unsigned asids);

// tlb_restore goes back to the satp values at the snapshot, with nothing else cached.
void tlb_snapshot(void);
void tlb_restore(void);

// After a restore: gives back the memory that a big case needed.
void tlb_trim(void);

struct tlb_root tlb_root_at(uint64_t physical);

// Whether the tag still stands for the table.
bool tlb_holds(struct tlb_tag tag, struct tlb_root root);

// An entry changed in a table that the tag holds. The fences since the last tlb_settle count for it
// if they came after its store.
void tlb_note_change(struct tlb_tag tag, const struct tlb_change *change);

// Notes an incident if a remote fence was asked for and not awaited.
void tlb_settle(void);

// The table is gone. What the tag may hold of it matters only if the ASID is used again unfenced.
void tlb_drop(struct tlb_tag tag);

// The current hart starts to run code under its satp, which must select `root`. Notes an incident
// if something cached could do harm. `has_globals` says that the table marks private pages global.
struct tlb_tag tlb_enter(uint64_t root, bool has_globals);

// Whether any entry has changed that no fence on the hart has covered.
bool tlb_has_stale_entries(unsigned hart_number);

// The change behind a cached entry that makes this legal access fault on the current hart, or NULL.
const struct tlb_change *tlb_spurious_fault(uint64_t address, enum access access);

// Appends the entry, and the fence that would have covered it.
void tlb_describe(const struct tlb_change *change, char *lines, size_t size);

// Whether the current hart has run fence.i since that time.
bool tlb_code_is_fresh(uint64_t clock);

// For the first switch from no paging: the time of the current hart's last full fence before it,
// and where satp was written.
uint64_t tlb_fenced_before_paging(site_t *site);
