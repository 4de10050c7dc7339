// Following the calls of chosen functions of the kernel, by breakpoints.
#pragma once

#include "backends/image/kernel_file.h"
#include "backends/image/stack.h"
#include "interface/backend.h"

struct image;
struct open_call;

enum {
    HOOK_ARGUMENTS = 3,
    OPEN_CALL_LIMIT = 32,
};

// It must stay at one address. Only `enter` is needed.
struct hook {
    const struct kernel_function *function;
    // At the function's first instruction. False stops the hart there.
    bool (*enter)(struct image *image, const struct hook *hook);
    // After that, once the CPU has stopped.
    void (*take_over)(struct image *image, const struct hook *hook);
    // At the return from a call that `enter` passed to hooks_await_return.
    void (*leave)(struct image *image, const struct open_call *call);
};

struct open_call {
    const struct hook *hook;
    struct stack_mark stack;
    uint64_t ra, arguments[HOOK_ARGUMENTS + 1];
    site_t site;
    uint64_t side_effects; // the count when it began
};

struct open_calls {
    unsigned count;
    struct open_call items[OPEN_CALL_LIMIT];
};

enum hooks_ending {
    HOOKS_RETURNED,
    HOOKS_SIDE_EFFECT, // it trapped, or was about to change a device or a page table
    HOOKS_UNFINISHED,  // it took too long, was switched out, or ran into an incident
};

struct hooks {
    const struct hook *stopped_at;
    uint64_t side_effects; // traps, and stores to devices and to page tables
    uint64_t last_length;  // of the latest lone run, in instructions
    // The call that hooks_run_alone is running, if `ra` is set.
    struct lone_call {
        uint64_t sp, ra;
        bool has_returned, has_side_effect;
    } lone;
};

void hooks_set(struct image *image, const struct hook *hook);

// These are for `enter`. hooks_await_return has `leave` called when the function returns.
// hooks_return returns from the function without running it.
void hooks_await_return(struct image *image, const struct hook *hook, site_t site);
void hooks_return(struct image *image, uint64_t result);

// The CPU's callback for a breakpoint, and what must follow when that has stopped it.
bool hooks_reach(void *context, unsigned hart, uint64_t physical, void *tag);
void hooks_take_over(struct image *image);

// Runs the hart alone until it returns to `ra` with this sp. That counts as one instruction.
enum hooks_ending hooks_run_alone(struct image *image, uint64_t ra, uint64_t sp,
                                  uint64_t instruction_limit, bool allows_side_effects);
void hooks_note_side_effect(struct image *image);
