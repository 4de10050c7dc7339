// Ranges of a page table: map, unmap, protect and copy; page faults; and copies to and from a user.
//
// A call that fails has changed nothing that a process could observe, and keeps no frame. Costs
// follow what is mapped, not the size of the range. A range must be page aligned and end at or
// below the table's limit, and permissions must be a non-empty mix of PTE_R, PTE_W and PTE_X in
// which PTE_W comes with PTE_R; otherwise the result is VM_INVALID. Any call that returns a status
// can also return VM_NO_MEMORY, as even removing part of a superpage needs a table.
#pragma once

#include "table.h"

enum vm_status {
    VM_OK,
    VM_NO_MEMORY,
    VM_INVALID,     // the request breaks a precondition
    VM_EXISTS,      // part of the range is in use
    VM_BAD_ADDRESS, // part of the range is missing, or does not allow the access
    VM_BAD_IMAGE,
    VM_TOO_LONG,
    VM_DENIED,  // the file does not allow it
    VM_NO_ROOM, // for another mapping or thread
};

// An empty table for user addresses.
enum vm_status uvmcreate(struct table *table);

// Unmaps everything and frees the table.
void uvmfree(struct table *table);

// Frees a table that maps nothing. It panics if it does map something.
void freewalk(struct table *table);

// Maps a non-empty range onto physical memory, with the largest pages that fit. `flags` may add
// PTE_U, and PTE_OWNED to take a reference to each frame.
enum vm_status mappages(struct table *table, uaddr_t address, uint64_t size, paddr_t physical,
                        unsigned flags);

// Adds zeroed user pages from the first boundary at or above `old_end` to that for `new_end`, which
// must not be lower. uvmalloc gives them frames now; uvmreserve at their first touch.
enum vm_status uvmalloc(struct table *table, uaddr_t old_end, uaddr_t new_end,
                        unsigned permissions);
enum vm_status uvmreserve(struct table *table, uaddr_t old_end, uaddr_t new_end,
                          unsigned permissions);

// The reverse: `new_end` must not be higher, and the page that holds it stays.
enum vm_status uvmdealloc(struct table *table, uaddr_t old_end, uaddr_t new_end);

// Removes whatever is in the range; holes are fine.
enum vm_status uvmunmap(struct table *table, uaddr_t address, uint64_t pages);

// Gives a range without holes these user permissions, which here may also be none at all.
enum vm_status uvmprotect(struct table *table, uaddr_t address, uint64_t size,
                          unsigned permissions);

// Makes one page a guard: it stays in the table, but the process may not touch it.
enum vm_status uvmclear(struct table *table, uaddr_t address);

// Gives `to` the pages of `from` that start below `end`. Owned frames become copy-on-write in both.
enum vm_status uvmcopy(struct table *from, struct table *to, uaddr_t end);

// The physical address behind a user address, or 0 if it has no frame or is not for the user.
paddr_t walkaddr(const struct table *table, uaddr_t address);

// Handles a user's page fault; `access` is PTE_R, PTE_W or PTE_X. After VM_OK a retry will succeed.
enum vm_status uvmfault(struct table *table, uaddr_t address, unsigned access);

// Copies between the kernel and a table's owned pages and mappings, as far as the user could. After
// a failure the bytes before the bad page have been copied.
enum vm_status copyout(struct table *table, uaddr_t to, const void *from, uint64_t length);
enum vm_status copyin(struct table *table, void *to, uaddr_t from, uint64_t length);

// Copies up to and including a NUL, and returns VM_TOO_LONG if the first `limit` bytes hold none.
enum vm_status copyinstr(struct table *table, char *to, uaddr_t from, uint64_t limit);

// What follows is for the rest of core/.

bool permissions_are_valid(unsigned permissions);

// Covers a vacant range with placeholders, all or nothing. There may be no permissions.
enum vm_status put_placeholders(struct table *table, uint64_t from, uint64_t to,
                                unsigned permissions, bool owned);

// Afterwards no entry straddles `from` or `to`. It splits at both or neither.
enum vm_status split_edges(struct table *table, uint64_t from, uint64_t to);

// The same in two halves. The first takes the table pages, and is followed by one of the others.
struct split {
    uint64_t from, to;
    unsigned count;
    paddr_t pages[2 * 4]; // two edges, and Sv57 has four levels above the last
};
enum vm_status split_prepare(const struct table *table, uint64_t from, uint64_t to,
                             struct split *split);
void split_commit(struct table *table, struct split *split);
void split_cancel(struct split *split);
