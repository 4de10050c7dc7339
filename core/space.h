// The memory of one process. From address 0: the image, a guard page, the stack and the heap, up to
// the break. Then any mappings. At the top: the trapframes and the trampoline, which only the
// kernel may touch.
//
// A call that fails leaves every space as it was.
#pragma once

#include "vm.h"

enum {
    USER_STACK_PAGES = 1,
    EXEC_ARGUMENT_LIMIT = 32,
    THREAD_LIMIT = 32, // in one space
};

// All zeroes is a space that does not exist.
struct space {
    struct table table;
    uaddr_t end;       // the break
    paddr_t trapframe; // zeroed at first; it stays the same frame until exit, or a clone

    // For thread.h.
    struct hw_lock lock;
    unsigned clones; // its threads, less one
};

// A space with nothing for the user. It maps `trapframe`, or a new frame if that is address 0.
enum vm_status space_create(struct space *space, paddr_t trapframe);

// `child` must not exist. It gets the parent's memory, its mappings and a copy of its trapframe.
enum vm_status space_fork(struct space *parent, struct space *child);

// Moves the break; VM_INVALID if it would fall below 0 or pass TRAPFRAME, and VM_EXISTS if it would
// reach a mapping or another thread's trapframe.
enum vm_status space_sbrk(struct space *space, int64_t change, bool lazy);

// uvmprotect, for pages that start below the break or belong to mappings; VM_BAD_ADDRESS for
// others. VM_DENIED, ahead of uvmprotect's errors, for PTE_W on a shared mapping of a read-only
// file.
enum vm_status space_protect(struct space *space, uaddr_t address, uint64_t size,
                             unsigned permissions);

// uvmfault. Any status but VM_OK should end the process.
enum vm_status space_fault(struct space *space, uaddr_t address, unsigned access);

void space_exit(struct space *space);

// The registers that a new image starts with.
struct user_start {
    uaddr_t entry, stack_pointer, argument_vector;
    unsigned argument_count;
};

// Replaces the space, or creates it, from a static RISC-V ELF executable: 32-bit in Sv32, else
// 64-bit. Its loadable segments must ascend without overlap, and its entry must lie in an
// executable one; otherwise, or if it is malformed, the result is VM_BAD_IMAGE. A page that two
// segments share gets the permissions of both. `arguments` ends with NULL; VM_TOO_LONG if there are
// too many for EXEC_ARGUMENT_LIMIT or for the stack.
enum vm_status exec(struct space *space, const void *image, size_t size,
                    const char *const *arguments, struct user_start *start);
