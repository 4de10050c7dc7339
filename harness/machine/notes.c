#include "machine/notes.h"

#include "base/memory.h"

enum {
    EARLY_LIMIT = 1 << 18
};

struct early_store {
    uint64_t physical;
    size_t length;
    site_t site;
};

static VECTOR(struct early_store) early;

void notes_keep_early(uint64_t physical, size_t length, site_t site)
{
    if (early.count < EARLY_LIMIT)
        *VECTOR_PUSH(&early) = (struct early_store){physical, length, site};
}

void notes_adopt_early(struct store_notes *notes, uint64_t table)
{
    uint32_t clock = notes->whole.clock;
    VECTOR_EACH(store, &early)
        if (store->physical - table < FRAME_SIZE)
            notes_cover(notes, store->physical - table, store->length,
                        (struct store_note){clock, store->site});
}

void notes_forget_early(void)
{
    early.count = 0;
}
