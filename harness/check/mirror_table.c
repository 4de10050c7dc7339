// Keeps the copies of table pages, and searches them.
#include "check/mirror_table.h"

struct mirror_store mirror_store;

static struct mirror *take_spare(void)
{
    struct mirror_store *store = &mirror_store;
    if (store->spares.count)
        return store->spares.items[--store->spares.count];
    if (store->used == store->all.count) {
        struct mirror *fresh = memory_resize(NULL, 1, sizeof *fresh);
        *VECTOR_PUSH(&store->all) = fresh;
        fresh->number = store->all.count;
    }
    return store->all.items[store->used++];
}

struct mirror *mirror_create(struct space *space, struct frame *frame, unsigned level,
                             uint64_t address)
{
    struct mirror *mirror = take_spare();
    mirror->level = level;
    mirror->space = space;
    mirror->frame = frame;
    mirror->address = address;
    mirror->lines = 0;
    memset(mirror->linked, 0, sizeof mirror->linked);
    mirror->notes.entry_shift = world.geometry->entry_bytes == sizeof(uint64_t) ? 3 : 2;
    notes_cover_all(&mirror->notes, (struct store_note){frame->written_at, frame->written_by});
    notes_adopt_early(&mirror->notes, ram_address(frame));
    ram_touch(frame);
    frame->uses.table = mirror->number;
    frame->notes = &mirror->notes;
    mirror_news.tables++;
    return mirror;
}

void mirror_destroy(struct mirror *mirror)
{
    ram_touch(mirror->frame);
    mirror->frame->uses.table = 0;
    mirror->frame->notes = NULL;
    mirror->space = NULL;
    *VECTOR_PUSH(&mirror_store.spares) = mirror;
    mirror_news.tables--;
}

struct leaf mirror_leaf_at(const struct mirror *mirror, unsigned index)
{
    return (struct leaf){
        .space = mirror->space,
        .address = mirror_address_of(mirror, index),
        .size = geometry_span(world.geometry, mirror->level),
        .entry = entry_in(mirror->bytes, index),
        .role = mirror->roles[index],
        .site = notes_last_store(&mirror->notes, index).site,
        .written_at = mirror->frame->written_at,
    };
}

static bool next_below(const struct mirror *mirror, uint64_t from, uint64_t to, struct leaf *leaf)
{
    unsigned index =
        from > mirror->address ? geometry_index(world.geometry, from, mirror->level) : 0;
    for (; mirror_address_of(mirror, index) < to; index++) {
        index = mirror_next_linked(mirror, index);
        if (index == ENTRY_LIMIT || mirror_address_of(mirror, index) >= to)
            return false;
        if (mirror->roles[index] == ROLE_TABLE) {
            if (next_below(mirror_child(mirror, index), from, to, leaf))
                return true;
        } else if (entry_is_leaf(entry_in(mirror->bytes, index))) {
            *leaf = mirror_leaf_at(mirror, index);
            return true;
        }
    }
    return false;
}

bool mirror_next_leaf(const struct space *space, uint64_t from, uint64_t to, struct leaf *leaf)
{
    to = MINIMUM(to, mirror_limit());
    return space->mirror && from < to && next_below(space->mirror, from, to, leaf);
}

size_t mirror_find_leaves(const struct frame *frame, struct leaf *leaves, size_t limit)
{
    size_t count = 0;
    VECTOR_EACH(space, &world.used) {
        EACH_LEAF(leaf, *space, 0, UINT64_MAX) {
            uint64_t offset = ram_address(frame) - entry_physical(leaf.entry);
            if (leaf.role >= ROLE_FOREIGN || offset >= leaf.size)
                continue;
            leaves[count] = leaf;
            leaves[count].address += offset;
            leaves[count].size = FRAME_SIZE;
            leaves[count].entry += offset >> FRAME_SHIFT << ENTRY_FRAME_SHIFT;
            if (++count == MINIMUM(limit, frame->uses.leaves))
                return count;
        }
    }
    return count;
}
