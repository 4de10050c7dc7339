#include "machine/ways.h"

void ways_cover(struct ways *ways, uint64_t start, uint64_t size)
{
    if (ways->taken && ways->start == start && ways->size == size)
        return;
    ways_free(ways);
    *ways = (struct ways){memory_zeroed(size + 1, 1), start, .size = size};
}

void ways_free(struct ways *ways)
{
    free(ways->taken);
    VECTOR_FREE(&ways->touched);
    *ways = (struct ways){0};
}

void ways_reach(struct ways *ways, uint64_t address)
{
    uint64_t index = address - ways->start;
    if (index >= ways->size)
        return;
    if (!ways->taken[index])
        *VECTOR_PUSH(&ways->touched) = index;
    ways->taken[index] |= 1 << (ways->taken[index] ? WAY_REACHED_AGAIN : WAY_REACHED);
}

bool ways_decide(struct ways *ways, uint64_t address, bool outcome)
{
    uint64_t index = address - ways->start;
    enum way_kind kind = outcome ? WAY_TRUE : WAY_FALSE;
    if (index >= ways->size)
        return outcome;
    ways_reach(ways, address);
    ways->taken[index] |= 1 << kind;
    bool turns = ++ways->decisions < ways->bar_ends && index + 1 == ways->barred.site &&
                 kind == ways->barred.kind;
    return outcome != turns;
}

void ways_drain(struct ways *ways, void (*visit)(void *context, struct way way), void *context)
{
    VECTOR_EACH(index, &ways->touched) {
        for (enum way_kind kind = 0; visit && kind < WAY_KIND_COUNT; kind++)
            if (ways->taken[*index] >> kind & 1)
                visit(context, (struct way){*index + 1, kind});
        ways->taken[*index] = 0;
    }
    ways->touched.count = 0;
}
