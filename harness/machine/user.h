// A load, store or fetch from user mode, on the strictest hardware.
#pragma once

#include "machine/tlb.h"

enum {
    USER_FAULT_LIMIT = 8 // for a lazy page, a copy, A and D, each with a spurious fault too
};

struct user_access {
    uint64_t root, address;
    enum access kind;
    uint8_t byte;        // to store, or that was loaded
    bool forbidden;      // it must not succeed, so if it can, it is not carried out
    uint64_t fault_work; // what the kernel's handling of a fault counts as

    // What came of it.
    bool done;
    unsigned faults;
    enum mmu_fault fault;     // the latest
    bool spurious;            // that came from the TLB, and the table allows the access
    struct tlb_change stale;  // if so, why
    struct frame *stale_code; // a fetch came from this frame, with no fence.i since it was filled
};

// Tries it once on the running hart, and returns whether it is done. If not, the caller must
// give the kernel a page fault.
bool user_access_try(struct machine *machine, struct user_access *access);

// Whether it is to be tried again, after the kernel's reply to its fault.
static inline bool user_access_is_pending(const struct user_access *access,
                                          const struct kernel_reply *reply)
{
    return !access->done && reply->outcome == OUTCOME_OK && access->faults < USER_FAULT_LIMIT;
}

// Writes to the frames that are mapped there, as the process's own stores would.
void user_write(struct machine *machine, uint64_t root, uint64_t address, const void *bytes,
                size_t length);

// False, having read only a part, if a page is not mapped. It looks at no permissions.
bool user_read(struct machine *machine, uint64_t root, uint64_t address, void *bytes,
               size_t length);
