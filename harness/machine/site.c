#include "machine/site.h"

#include "base/memory.h"
#include "base/random.h"
#include "machine/hart.h"

#define STACK_FLAG UINT32_C(0x80000000)

enum {
    BUCKETS = 4096
};

struct stack {
    uint32_t offsets[SITE_DEPTH]; // padded with zeroes
    site_t next;                  // in its bucket
};

struct sites sites;

// Stacks are stored once each, so that an endless loop cannot fill memory with them.
static VECTOR(struct stack) stacks;
static site_t buckets[BUCKETS];

static site_t intern(struct stack *stack)
{
    site_t *bucket = &buckets[hash_bytes(0, stack->offsets, sizeof stack->offsets) % BUCKETS];
    for (site_t site = *bucket; site; site = stacks.items[site - STACK_FLAG].next)
        if (memcmp(stacks.items[site - STACK_FLAG].offsets, stack->offsets,
                   sizeof stack->offsets) == 0)
            return site;
    stack->next = *bucket;
    *bucket = STACK_FLAG + stacks.count;
    *VECTOR_PUSH(&stacks) = *stack;
    return *bucket;
}

// A crashed kernel may have left anything in the frame pointer, so each link is checked.
__attribute__((no_sanitize("address"))) site_t site_search(const struct call_frame *frame)
{
    struct stack stack = {0};
    unsigned depth = 0, wanted = sites.deep ? SITE_DEPTH : 1;
    uintptr_t floor = hart->stack_top - HART_STACK_SIZE;
    while (depth < wanted) {
        if (frame->return_address - sites.base < sites.size)
            stack.offsets[depth++] = frame->return_address - sites.base;
        uintptr_t caller = (uintptr_t)frame->caller;
        if (caller <= floor || caller >= hart->stack_top || caller % sizeof(uintptr_t))
            break;
        frame = frame->caller;
        floor = caller;
    }
    return depth > 1 ? intern(&stack) : stack.offsets[0];
}

unsigned site_expand(site_t site, uint32_t offsets[SITE_DEPTH])
{
    offsets[0] = site;
    if (site < STACK_FLAG)
        return site != 0;
    unsigned depth = 0;
    for (const uint32_t *stored = stacks.items[site - STACK_FLAG].offsets;
         depth < SITE_DEPTH && stored[depth]; depth++)
        offsets[depth] = stored[depth];
    return depth;
}
