// Where the running hart is in the kernel's code, and while sites are deep, how it got there.
#pragma once

#include "machine/site.h"

struct image;

// The instruction at pc, or 0 if that is not the kernel's.
site_t stack_site(struct image *image);
// The same for a hart that has trapped at this pc, and still has its registers.
site_t stack_site_at(struct image *image, uint64_t pc);
// At the first instruction of a function: the call of it.
site_t stack_caller(struct image *image);

// The address that the kernel was linked for, of code that may run at another. 0 if it is not the
// kernel's.
uint64_t stack_linked_address(struct image *image, uint64_t pc);

// A place on a thread's stack. All threads may have their stacks at one virtual address.
struct stack_mark {
    uint64_t sp, physical;
};

struct stack_mark stack_mark(struct image *image);
// Whether the mark's sp leads to the same memory for the running hart.
bool stack_has_mark(struct image *image, struct stack_mark mark);
// Whether the hart runs that thread, within a call that was made at the mark. False if its sp is 0.
bool stack_is_within(struct image *image, struct stack_mark mark);
