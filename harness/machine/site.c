#include "machine/site.h"

#include "base/random.h"

#define STACK_FLAG UINT32_C(0x80000000)

site_t site_of_stack(struct sites *sites, const struct call_stack *stack)
{
    if (!stack->offsets[1])
        return stack->offsets[0];
    site_t *bucket = &sites->buckets[hash_bytes(0, stack, sizeof *stack) % SITE_BUCKETS];
    for (site_t site = *bucket; site; site = sites->stacks.items[site - STACK_FLAG].next)
        if (memcmp(&sites->stacks.items[site - STACK_FLAG].stack, stack, sizeof *stack) == 0)
            return site;
    *VECTOR_PUSH(&sites->stacks) = (struct stored_stack){*stack, *bucket};
    return *bucket = STACK_FLAG + sites->stacks.count - 1;
}

unsigned site_expand(const struct sites *sites, site_t site, struct call_stack *stack)
{
    unsigned depth = 0;
    *stack = site < STACK_FLAG ? (struct call_stack){{site}}
                               : sites->stacks.items[site - STACK_FLAG].stack;
    while (depth < SITE_DEPTH && stack->offsets[depth])
        depth++;
    return depth;
}
