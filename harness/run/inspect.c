#include "run/inspect.h"

#include "check/world.h"

struct visit {
    void (*visit)(void *context, const struct run_mapping *mapping);
    void *context;
    uint64_t tables_left; // tables that point to each other would multiply
};

static void visit_table(struct visit *visit, uint64_t table, unsigned level, uint64_t base)
{
    const struct geometry *geometry = world.geometry;
    uint64_t span = geometry_span(geometry, level), entry = 0;
    visit->tables_left--;
    for (unsigned index = 0;
         index < 1U << geometry->index_bits &&
         ram_load(NULL, table + index * geometry->entry_bytes, geometry->entry_bytes, &entry);
         index++) {
        uint64_t address = geometry_canonical(geometry, base + index * span);
        if (entry_is_leaf(entry))
            visit->visit(visit->context,
                         &(struct run_mapping){address, entry_physical(entry), span, entry});
        else if (entry_is_pointer(entry) && level > 0 && visit->tables_left)
            visit_table(visit, entry_physical(entry), level - 1, address);
    }
}

void inspect_leaves(uint64_t root, void (*visit)(void *context, const struct run_mapping *mapping),
                    void *context)
{
    visit_table(&(struct visit){visit, context, world.profile->options.ram >> FRAME_SHIFT}, root,
                world.geometry->levels - 1, 0);
}

bool run_mappings(unsigned space, void (*visit)(void *context, const struct run_mapping *mapping),
                  void *context)
{
    if (space >= SPACE_LIMIT || !world.spaces[space].alive)
        return false;
    inspect_leaves(world.spaces[space].root, visit, context);
    return true;
}

bool run_translate(unsigned space, uint64_t address, enum access access, struct translation *result)
{
    if (space >= SPACE_LIMIT || !world.spaces[space].alive)
        return false;
    space_translate(&world.spaces[space], address, access, result);
    return true;
}

void run_frames(void (*visit)(void *context, const struct run_frame *frame), void *context)
{
    VECTOR_EACH(listed, &ram.changed_since_boot) {
        const struct frame *frame = *listed;
        if (frame->state == FRAME_FREE || frame->state == FRAME_ISSUED)
            visit(context, &(struct run_frame){ram_address(frame), frame->state == FRAME_FREE,
                                               frame->uses.table, frame->uses.leaves});
    }
}
