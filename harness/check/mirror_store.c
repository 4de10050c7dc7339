// Keeps the copies of table pages, and searches them.

#include "check/mirror.h"

#include <string.h>

enum {
    MIRRORS_KEPT = 512
};

static struct mirror *take_spare(struct mirrors *store)
{
    if (store->spares.count)
        return store->spares.items[--store->spares.count];
    if (store->used == store->all.count) {
        struct mirror *fresh = memory_resize(NULL, 1, sizeof *fresh);
        *VECTOR_PUSH(&store->all) = fresh;
        fresh->number = store->all.count;
    }
    return store->all.items[store->used++];
}

struct mirror *mirror_create(struct checker *checker, const struct table_page *page,
                             struct frame *frame)
{
    struct mirror *mirror = take_spare(checker->mirrors);
    mirror->page = *page;
    mirror->frame = frame;
    mirror->physical = ram_address(&checker->machine->ram, frame);
    mirror->lines = 0;
    memset(mirror->linked, 0, sizeof mirror->linked);
    ram_touch(&checker->machine->ram, frame);
    frame->uses.table = mirror->number;
    checker->news.table_pages++;
    return mirror;
}

void mirror_destroy(struct checker *checker, struct mirror *mirror)
{
    ram_touch(&checker->machine->ram, mirror->frame);
    mirror->frame->uses.table = 0;
    mirror->page.table = NULL;
    *VECTOR_PUSH(&checker->mirrors->spares) = mirror;
    checker->news.table_pages--;
}

const struct table_page *mirror_page_in(const struct checker *checker, const struct frame *frame)
{
    return &mirror_in(checker, frame)->page;
}

void mirror_reset(struct checker *checker)
{
    if (!checker->mirrors)
        checker->mirrors = memory_zeroed(1, sizeof *checker->mirrors);
    checker->mirrors->used = checker->mirrors->spares.count = 0;
}

void mirror_release(struct checker *checker, bool all)
{
    struct mirrors *store = checker->mirrors;
    if (!store)
        return;
    while (store->all.count > (all ? 0 : MIRRORS_KEPT))
        free(store->all.items[--store->all.count]);
    VECTOR_FREE(&store->arrivals);
    VECTOR_FREE(&store->written);
    VECTOR_FREE(&store->spares);
    if (all) {
        VECTOR_FREE(&store->all);
        free(store);
        checker->mirrors = NULL;
    }
}

static bool next_below(const struct checker *checker, const struct mirror *mirror, uint64_t from,
                       uint64_t to, struct leaf *leaf)
{
    const struct geometry *geometry = checker->machine->geometry;
    unsigned index =
        from > mirror->page.address ? geometry_index(geometry, from, mirror->page.level) : 0;
    for (; mirror_address_of(geometry, mirror, index) < to; index++) {
        index = mirror_next_linked(mirror, index);
        if (index == ENTRY_LIMIT || mirror_address_of(geometry, mirror, index) >= to)
            return false;
        if (mirror->roles[index] == ROLE_TABLE) {
            if (next_below(checker, mirror_child(checker, mirror, index), from, to, leaf))
                return true;
        } else if (entry_is_leaf(entry_in(geometry, mirror->bytes, index))) {
            *leaf = mirror_leaf_at(geometry, mirror, index);
            return true;
        }
    }
    return false;
}

bool mirror_next_leaf(const struct checker *checker, const struct table *table, uint64_t from,
                      uint64_t to, struct leaf *leaf)
{
    return table->mirror && next_below(checker, table->mirror, from, to, leaf);
}
