// What the emulated machine offers to code inside a kernel's library. Freestanding.
//
// The library also gets memset, memcpy and memmove that report to the machine, from
// backends/host/runtime.c or from its adapter. Nothing else of the host is visible to it.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Memory. `host_pointer` returns where the kernel can reach a physical address.
void *host_pointer(uint64_t physical);
// Where RAM lies, for an adapter that asks too often to afford a call. Only the back end writes it.
extern struct host_ram {
    uint8_t *bytes;
    uint64_t base, size;
} host_ram;
void host_fill(void *to, int byte, size_t length);
void host_copy(void *to, const void *from, size_t length); // the two may overlap

// Ends the step with liveness/panic, or the boot with an error.
_Noreturn void host_panic(const char *message);

// Ends the step with liveness/wild-access. `what` completes a sentence that starts with the caller.
_Noreturn void host_wild_access(const char *what);

// Ends the case without a verdict: the kernel needs something that vmfuzz does not provide. The
// reason is listed with what was not checked.
_Noreturn void host_unsupported(const char *reason);

// Runs `code`, which may cut itself short with `host_leave`. These calls do not nest.
void host_call_leavable(void (*code)(void *context), void *context);
_Noreturn void host_leave(void);

// For the end of a boot. Runs `code`, which returns NULL or why it has failed, and takes back all
// that it did. `code` may write only to variables and to its own stack.
struct host_trial {
    const char *failure; // or NULL; valid until the next trial
    bool crashed;        // it failed by a fault of the kernel's, such as a panic
    double seconds;      // of CPU time, if it returned
};
struct host_trial host_try(const char *(*code)(const void *context), const void *context);

// During the boot, these add lines to the profile. `host_note_unfit` is for what a real machine
// could check. `host_note_stand_in` says that the boot goes on without something, so that a crash
// after it is no fault of the kernel.
void host_note_unchecked(const char *subject, const char *reason);
void host_note_unfit(const char *subject, const char *reason);
void host_note_stand_in(const char *reason);
void host_note_slow(const char *reason);

// The adapter saw the kernel return to user mode with this satp, for the space whose table is at
// `root`. For adapters without `switches_tables`.
void host_return_to_user(uint64_t satp, uint64_t root);

// During the boot: the kernel has started, and the first process comes next. A crash from here on
// is a finding, and the tables made so far are the kernel's own, which any space may link.
void host_kernel_is_up(void);

// The kernel is about to go through this many pages, mostly for nothing. It gets the time, or the
// case ends here for being too much work.
void host_expect_loop(uint64_t pages);

// Wrappers around the kernel's allocator call these; the outermost pair counts when they nest.
// If `host_allocation_begin` returns false, the wrapper must fail without calling the allocator or
// `host_allocation_end`. Otherwise `frames` at the end is how many were issued, or 0.
bool host_allocation_begin(uint64_t frames);
void host_allocation_end(uint64_t physical, uint64_t frames);

// A function that is not wrapped has returned these frames. If the machine has not seen them issued
// on the way, they count as issued now.
void host_note_block(uint64_t physical, uint64_t frames);

// Whether this hart's allocations are exempt from pressure and fail=, for work that an adapter adds
// to a step. Returns what held before, which the adapter must put back.
bool host_exempt(bool exempt);

enum host_release {
    HOST_RELEASE_UNKNOWN, // the machine judges by whether the allocator wrote to the frame
    HOST_RELEASE_KEPT,    // other references remain
    HOST_RELEASE_DONE,
};
void host_release_begin(uint64_t physical);
void host_release_end(enum host_release result);

// A kernel that is built as VARIANT_DETAILED calls these as it enters a function, and with the
// outcome of each condition. It follows the outcome that is returned.
void host_enter(void);
bool host_decide(bool outcome);

// Harts and locks. A lock is a word that is 0 when free.
unsigned host_hart(void);
extern unsigned host_running_hart;    // the same, for code that is not watched and asks very often
void host_boot_hart(unsigned number); // during the boot, the caller goes on as this hart
void host_lock(uint32_t *lock);
void host_unlock(uint32_t *lock);

// Called just before an atomic operation on `address`, which it returns. It is a switch point. An
// exchange that finds the word 0 is taken for a lock; one that keeps finding it set, for a wait.
enum host_atomic {
    HOST_ATOMIC_LOAD,
    HOST_ATOMIC_UPDATE,
    HOST_ATOMIC_EXCHANGE, // test-and-set, exchange
    HOST_ATOMIC_COMPARE,  // compare-and-swap: it may wait, but is never taken for a lock
};
void *host_atomic(volatile void *address, size_t size, enum host_atomic kind);

// Translation hardware.
enum {
    HOST_FENCE_ADDRESS = 1, // rs1 is not x0
    HOST_FENCE_ASID = 2,    // rs2 is not x0
};
uint64_t host_satp(void);
void host_set_satp(uint64_t value);
void host_sfence(unsigned operands, uint64_t address, uint64_t asid);
void host_fence_i(void);

// Asks the harts in the mask to fence. It takes effect at `host_sfence_wait`.
void host_sfence_remote(unsigned targets, unsigned operands, uint64_t address, uint64_t asid);
void host_fence_i_remote(unsigned hart);
void host_sfence_wait(void);
