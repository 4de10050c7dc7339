// Mappings of files and of zeroes, private or shared. They lie between the break and MAPPING_TOP.
// Faults and copies reach them, but the range calls of vm.h must not be used on them.
//
// A page gets its frame at the first access, by the process or by a copy. A page of a file reads as
// the file then does, with zeroes past its end. From then on a private page is the space's own, and
// fork copies it on write. A shared page is one frame in every mapping of it, in every space. What
// is stored there reaches the kernel's file when a mapping that may write it goes, by munmap, exec
// or exit. That never grows the file.
//
// Beside pages and tables, this takes one frame for each space that has mappings, one for each
// shared mapping of zeroes with all its pieces and copies, and a table for each file's shared
// frames.
#pragma once

#include "space.h"
#include "vm_file.h"

enum {
    MAPPING_LIMIT = 32 // in one space; neighbours are never joined
};

#define MAPPING_TOP uaddr(TRAMPOLINE.value - THREAD_LIMIT * PAGE_SIZE)

struct mapping_request {
    uint64_t size;        // rounded up to whole pages
    unsigned permissions; // as for uvmprotect, so there may be none
    bool shared;
    struct vm_file *file; // NULL for zeroes
    bool read_only;       // the file was not opened for writing
    uint64_t offset;      // in the file
};

// Puts the mapping at the top of the highest gap that holds it, but never at the break's own page
// boundary. The first of these that applies is the result:
//   VM_INVALID  a size of 0, bad permissions, an offset that is not page aligned, or a size that
//               takes the offset past paging.maxva
//   VM_DENIED   a shared mapping of a read-only file, with PTE_W
//   VM_NO_ROOM  there is no such gap, or there are MAPPING_LIMIT mappings
//   VM_NO_MEMORY
enum vm_status space_mmap(struct space *space, const struct mapping_request *request,
                          uaddr_t *address);

// Removes the pages of mappings that the range touches, and nothing else; holes are fine.
//   VM_INVALID  a size of 0, an address that is not page aligned, or an end past paging.maxva
//   VM_NO_ROOM  it would cut one of MAPPING_LIMIT mappings in two
//   VM_NO_MEMORY
enum vm_status space_munmap(struct space *space, uaddr_t address, uint64_t size);

// The rest is for core/. `list` is a table's `mappings`.

// Gives a frame to the page, whose placeholder is not owned. `slot` is where its entry is.
enum vm_status mapping_fill(struct table *table, struct slot *slot, uaddr_t page);

// For these two, the list may be address 0.
bool mappings_cover(paddr_t list, uaddr_t address);
bool mappings_forbid_writing(paddr_t list, uint64_t from, uint64_t to);

// Address 0 for lack of memory.
paddr_t mappings_copy(paddr_t list);

// Once their entries have gone.
void mappings_free(paddr_t list);
