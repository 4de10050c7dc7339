// The kernel's accesses to RAM. The CPU asks before each, and is allowed to repeat those of which
// the machine need not see more than the first.
#pragma once

#include "machine/cpu/cpu.h"
#include "machine/ram.h"

struct image;

// For the CPU, the devices and RAM. The context is the image.
enum cpu_answer memory_ask(void *context, const struct cpu_request *request,
                           struct cpu_grant *grant);
bool memory_read_physical(void *context, uint64_t physical, void *bytes, size_t length);
bool memory_write_physical(void *context, uint64_t physical, const void *bytes, size_t length);
void memory_follow_frame(void *context, struct frame *frame);

// What the kernel on the running hart makes of an address, or 0 if that is a fault or not RAM.
// memory_reach also sets A and D, as the access would.
uint64_t memory_locate(struct image *image, uint64_t address, enum access access);
uint64_t memory_reach(struct image *image, uint64_t address, enum access access);

// Reads as that kernel would, and leaves no trace. False if it would fault.
bool memory_peek(struct image *image, uint64_t address, void *bytes, size_t length);
// Likewise for a string. False also if it does not end within `size` bytes.
bool memory_peek_string(struct image *image, uint64_t address, char *string, size_t size);

// Tells the pool of an access that the frame's state does not plainly allow.
void memory_check_access(struct image *image, struct frame *frame, bool writes, site_t site);

// A table that was passed to the allocator may have been freed unseen.
static inline bool memory_is_live_table(const struct frame *frame)
{
    return (frame->tlb_table || frame->uses.table) && !frame->offered;
}
