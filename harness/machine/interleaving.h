// The order in which the harts of a concurrent group touched shared memory, for explaining a race.
// A back end keeps it while `sites.deep` is set.
#pragma once

#include "machine/site.h"

enum touch {
    TOUCH_LOAD,
    TOUCH_STORE,
    TOUCH_ATOMIC,
    TOUCH_LOCK,
};

// One switch point. Addresses only have to be equal for the same byte.
struct touch_record {
    uint64_t address;
    size_t length;
    site_t site;
    uint8_t hart, kind;
};

// A hart was switched out.
struct pause {
    bool chosen; // by the trace, and not to wait for a lock
    site_t site;
    unsigned hart;
    size_t accesses_before;
};

struct interleaving {
    VECTOR(struct touch_record) accesses;
    VECTOR(struct pause) pauses;
};

static inline void interleaving_add_access(struct interleaving *order, struct touch_record record)
{
    if (order->accesses.count < 1 << 20)
        *VECTOR_PUSH(&order->accesses) = record;
}

// A hart that only spins adds nothing.
static inline void interleaving_add_pause(struct interleaving *order, bool chosen, site_t site,
                                          unsigned hart)
{
    size_t count = order->pauses.count;
    bool is_news =
        chosen || !count || order->pauses.items[count - 1].accesses_before != order->accesses.count;
    if (is_news && count < 64)
        *VECTOR_PUSH(&order->pauses) = (struct pause){chosen, site, hart, order->accesses.count};
}
