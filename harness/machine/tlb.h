// The worst TLB that the specification allows, and an instruction cache that is not coherent.
//
// A hart may have cached any entry of a table that it has run, invalid ones and pointers too, until
// a fence covers it. The model need not list those entries: it sees each store to such a table in
// order with the fences and the writes to satp, and lists the values that were overwritten. Nothing
// is wrong until the hart runs on with one that could do harm, so a kernel is free to put its
// fences off until then.
//
// Unless it says otherwise, each function is about the machine's running hart.
#pragma once

#include "machine/machine.h"

// Which operands of sfence.vma are not x0.
enum {
    FENCE_ADDRESS = 1,
    FENCE_ASID = 2,
    FENCE_CODE = 4, // only in a request: it is for fence.i
};

struct fence {
    unsigned operands;
    uint64_t address, asid;
};

// A store that overwrote an entry.
struct tlb_change {
    uint64_t address; // where the entry's range starts
    uint64_t before, after;
    uint8_t level;
    bool global; // `before` had G, or a pointer above it did
    site_t site;
};

// For machine.c, which has functions with the same verbs.
void tlb_open(struct machine *machine, unsigned asids);
void tlb_close(struct machine *machine);
void tlb_snapshot(struct machine *machine);
void tlb_restore(struct machine *machine);
void tlb_trim(struct machine *machine);

// Events, in the order in which they happen.

// A write with a mode that the CPU lacks has no effect.
void tlb_write_satp(struct machine *machine, uint64_t value, site_t site);
void tlb_fence(struct machine *machine, struct fence fence);
void tlb_fence_code(struct machine *machine);
// Asks the harts in the mask to fence. It takes effect at tlb_await_fences.
void tlb_request_fence(struct machine *machine, unsigned harts, struct fence fence, site_t site);
void tlb_await_fences(struct machine *machine);
// Just before a store to a frame that has a `tlb_table`. The new value is read at the next event,
// or at tlb_finish_store.
void tlb_begin_store(struct machine *machine, struct frame *frame, size_t offset, size_t length,
                     site_t site);
void tlb_apply_store(struct machine *machine);

static inline void tlb_finish_store(struct machine *machine)
{
    if (machine->storing_to)
        tlb_apply_store(machine);
}

// Such a frame is a table no longer. What a hart may hold of a root matters from now on only if its
// ASID is used again without a fence.
void tlb_forget_frame(struct machine *machine, struct frame *frame);
// Forgets the roots that no hart holds, since they may have been freed unseen.
void tlb_forget_idle_roots(struct machine *machine);
// The step is over on all harts. Notes an incident if a fence was asked for and not awaited.
void tlb_settle(struct machine *machine);

// Questions.

uint64_t tlb_satp(const struct machine *machine);

// Notes an incident, and returns false, unless satp selects the table at `root`.
bool tlb_selects(struct machine *machine, uint64_t root);

// The hart runs on under its satp, which must select `root`. Notes an incident if something that it
// may have cached could do harm.
void tlb_enter(struct machine *machine, uint64_t root);

// The kernel uses an address that its table now puts at `physical`. Notes an incident if the hart
// may still hold an entry that puts it elsewhere.
void tlb_use(struct machine *machine, uint64_t address, uint64_t physical);

// The kernel has run for a while with its stack at this address. Notes an incident if its ASID may
// still stand for an earlier table, in which that address is something else.
void tlb_use_stack(struct machine *machine, uint64_t address);

// A mask of the harts that have run the table, and may hold an entry of it that has changed since.
unsigned tlb_harts_behind(struct machine *machine, uint64_t root);

// The change behind a cached entry that makes this legal access of a user fault, or NULL.
const struct tlb_change *tlb_spurious_fault(struct machine *machine, uint64_t address,
                                            enum access access);

// Writes two lines: the entry, and the fence on that hart that would have covered it.
void tlb_describe(const struct machine *machine, unsigned hart, const struct tlb_change *change,
                  char *lines, size_t size);

// Whether the hart has run fence.i since that time.
bool tlb_code_is_fresh(const struct machine *machine, uint64_t clock);

// Whether a full fence came between the making of the first table and the hart's latest switch from
// no paging, and where that switch was.
bool tlb_paging_was_ordered(const struct machine *machine, site_t *site);
