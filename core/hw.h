// All that core/ needs from the machine. fw/ and the harness each implement it.
#pragma once

#include "address.h"

#define HW_HART_LIMIT 4

// The compiler assumes these three even when freestanding.
void *memset(void *, int, size_t);
void *memcpy(void *, const void *, size_t);
void *memmove(void *, const void *, size_t);

_Noreturn void hw_panic(const char *message);

// Below HW_HART_LIMIT. Code in core/ stays on its hart for the length of a call.
unsigned hw_hart(void);

// Where the kernel can reach a physical address of RAM.
kaddr_t hw_kernel_address(paddr_t address);

// A spin lock; all zeroes is a free one. Only the calls of thread.h ask for a remote fence while
// they hold one. In a kernel that makes those, a hart that waits for a lock must still perform
// fences.
struct hw_lock {
    uint32_t word;
};
void hw_lock(struct hw_lock *lock);
void hw_unlock(struct hw_lock *lock);

uint64_t hw_satp(void);
void hw_set_satp(uint64_t satp);

// sfence.vma on this hart: everything; all that one ASID has cached; one page's leaf in one ASID.
void hw_sfence_all(void);
void hw_sfence_asid(unsigned asid);
void hw_sfence_page(unsigned asid, uaddr_t address);

// hw_sfence_asid and hw_sfence_page on another hart. They may return at once; hw_sfence_wait
// returns when every fence that this hart asked for has been done.
void hw_sfence_remote_asid(unsigned hart, unsigned asid);
void hw_sfence_remote_page(unsigned hart, unsigned asid, uaddr_t address);
void hw_sfence_wait(void);

// fence.i on this hart.
void hw_fence_i(void);

// fence.i on another hart, which hw_sfence_wait also waits for. Only a kernel that clones threads
// has to define it.
void hw_fence_i_remote(unsigned hart);
