#include "machine/site.h"

#include "base/random.h"

#define STACK_FLAG UINT32_C(0x80000000)

static site_t store_stack(struct sites *sites, const struct call_stack *stack)
{
    site_t *bucket = &sites->buckets[hash_bytes(0, stack, sizeof *stack) % SITE_BUCKETS];
    for (site_t site = *bucket; site; site = sites->stacks.items[site - STACK_FLAG].next)
        if (memcmp(&sites->stacks.items[site - STACK_FLAG].stack, stack, sizeof *stack) == 0)
            return site;
    *VECTOR_PUSH(&sites->stacks) = (struct stored_stack){*stack, .next = *bucket};
    return *bucket = STACK_FLAG + sites->stacks.count - 1;
}

site_t site_of_stack(struct sites *sites, const struct call_stack *stack)
{
    if (!stack->offsets[1])
        return stack->offsets[0];
    site_t site = store_stack(sites, stack);
    sites->stacks.items[site - STACK_FLAG].moment = ++sites->moment;
    if (sites->moment == sites->stopping_moment)
        sites->stop(sites->context);
    return site;
}

uint64_t site_moment(const struct sites *sites, site_t site)
{
    return site < STACK_FLAG ? 0 : sites->stacks.items[site - STACK_FLAG].moment;
}

site_t site_of_index(size_t index)
{
    return STACK_FLAG + index;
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
