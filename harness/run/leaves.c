#include "run/leaves.h"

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

void leaves_visit(uint64_t root, void (*visit)(void *context, const struct run_mapping *mapping),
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
    leaves_visit(world.spaces[space].root, visit, context);
    return true;
}
