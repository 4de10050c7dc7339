// A kernel's library may leave the kernel itself to a guest: an ELF file for RISC-V that runs on
// the emulated CPU, one call at a time. Freestanding.
//
// It runs in machine mode, so RAM and its own image lie at their physical addresses whatever satp
// holds. Any other address is translated as it would be in supervisor mode.
#pragma once

#include "interface/kernel.h"

enum {
    GUEST_ARGUMENTS = 8
};

// These need no machine.
struct guest_layout {
    unsigned word_size;
    struct kernel_span code, data;
};

struct guest_layout host_guest_layout(void);
uint64_t host_guest_symbol(const char *name);
// A number of `size` bytes, as the file has it.
uint64_t host_guest_constant(uint64_t address, unsigned size);

// At the boot: loads the file into RAM.
void host_guest_start(void);

// Move bytes that are no part of the kernel's work to or from the guest's image.
void host_guest_put(uint64_t address, const void *bytes, size_t size);
void host_guest_get(uint64_t address, void *bytes, size_t size);

// What lasts from one call to the next. The library keeps it, so that it goes back in time.
struct guest_registers {
    uint64_t status, scratch, vector, thread_pointer;
};

struct guest_call {
    uint64_t entry, arguments[GUEST_ARGUMENTS];
    struct guest_registers registers;
    bool is_nested; // it is made by `mend`

    // For an ecall. It leaves its results in the first two of a0 to a7.
    void (*serve)(uint64_t arguments[GUEST_ARGUMENTS]);
    // For a page fault while SUM is set. If it returns false, the call ends with all ones, as a
    // kernel's handler would have it fail. May be NULL.
    bool (*mend)(uint64_t address, int access);
};

uint64_t host_guest_call(struct guest_call *call);

// During `serve`: the ecall was made for the caller of a wrapper.
void host_guest_pass_over_wrapper(void);
