// The state of the host back end. It is global, because the kernel's instrumentation, its adapter
// and the signal handlers all arrive here without a context.
#pragma once

#include "backends/host/adapter.h"
#include "backends/host/comparing.h"
#include "backends/host/fitness.h"
#include "backends/host/guest_state.h"
#include "backends/host/host.h"
#include "backends/host/variables.h"
#include "machine/machine.h"
#include "machine/ways.h"

#include <setjmp.h>

enum {
    HART_STACK_SIZE = 1 << 20,
    WINDOW_COUNT = 2,
};

// Memory of the harness that the kernel's adapter may write to during a call.
struct window {
    void *start;
    size_t size;
};

// A hart's call into the library.
struct hart_call {
    uintptr_t stack_top; // kernel frames lie below it
    struct window windows[WINDOW_COUNT];
    jmp_buf *escape;  // set while kernel code runs
    jmp_buf *way_out; // set during host_call_leavable
    volatile int64_t ticks_left;
    int64_t ticks_allowed;
    uint64_t allocations;
};

extern struct host {
    struct backend backend;
    uintptr_t stack_top;            // that of `call`, kept here too as every store asks for it
    struct hart_call *call;         // of the machine's running hart
    uintptr_t code_base, code_size; // of the library in memory
    bool watches;                   // the kernel's loads and stores report here
    bool describes_frames; // to Valgrind or AddressSanitizer, which then know the free ones
    struct variables variables;
    struct machine machine;

    enum watching watching;
    uintptr_t code_start; // the offset of the first instruction
    void *library;
    const struct kernel_adapter *adapter;
    struct kernel_profile *profile; // of the latest boot
    struct fitness fitness;
    struct guest guest;
    struct ways ways; // only a guest or a kernel of VARIANT_DETAILED adds to them
    struct comparing comparing;
    struct hart_call calls[HART_LIMIT];
    // A thread stays in user mode after its access, until its hart or it has something else to do.
    struct lodger {
        uint64_t root; // 0 if the hart is in the kernel
        unsigned space;
    } lodgers[HART_LIMIT];
    struct allowance idle; // of a hart that has no job
} host;

static inline void state_select_hart(unsigned number)
{
    host.machine.hart = &host.machine.harts[number];
    host_running_hart = number;
    host.call = &host.calls[number];
    host.stack_top = host.call->stack_top;
}

// What a frame pointer points at, on x86-64 and on aarch64 alike.
struct call_frame {
    const struct call_frame *caller;
    uintptr_t return_address;
};

#define THIS_FRAME ((const struct call_frame *)__builtin_frame_address(0))

// Follows frames that lie on the current hart's stack, passing over the harness's own.
site_t site_search(const struct call_frame *frame);

// `frame` is that of a function that the kernel called.
static inline site_t site_of(const struct call_frame *frame)
{
    uintptr_t offset = frame->return_address - host.code_base;
    return host.machine.sites.deep || offset >= host.code_size ? site_search(frame)
                                                               : (site_t)offset;
}

#define NOTE_INCIDENT(...) incident_note(&host.machine.incident, __VA_ARGS__)
