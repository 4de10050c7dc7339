// The guest of the host back end, for the files of this folder. guest.h says what one is.
#pragma once

#include "backends/host/guest_file.h"
#include "interface/backend.h"
#include "machine/cpu/cpu.h"

enum {
    GUEST_COUNTERS = 1 << 14
};

struct guest {
    struct guest_file file; // closed if there is no guest
    struct cpu *cpu;
    struct cpu_hart *hart;
    struct kernel_span variables, stack;
    uint64_t return_address; // of a whole call; it holds an ecall
    bool is_running;         // in a call, so the hart's registers say where the kernel is
    unsigned frames_passed;  // how many of the innermost frames a site leaves out
    bool has_trapped;
    struct cpu_trap trap;
    bool notes_ways;
    uint8_t counters[GUEST_COUNTERS];
};

bool guest_open(const char *path, struct text *error);
void guest_close(void);

// Where the guest is, or 0 between its calls.
site_t guest_site(void);

// guest_memory.c: what the CPU calls.
extern const struct cpu_owner guest_owner;
// The frames of its image that it has written, but for its stack.
void guest_visit_variables(void (*visit)(void *context, const uint8_t *bytes, size_t size),
                           void *context);
