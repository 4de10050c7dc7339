#include "check/world.h"

#include "check/check.h"
#include "check/mirror.h"

#include <stdio.h>

struct world world;

static bool listed[SPACE_LIMIT];

const char *space_name(const struct space *space)
{
    static char names[4][12];
    static unsigned next;
    char *name = names[next++ % COUNT_OF(names)];
    bool process = space_is_process(space);
    snprintf(name, sizeof names[0], "%c%u", process ? 'p' : 't',
             space_number(space) - (process ? 0 : FIRST_TABLE_SPACE));
    return name;
}

void space_begin(struct space *space, uint64_t root)
{
    space_end(space);
    if (!listed[space_number(space)])
        *VECTOR_PUSH(&world.used) = space;
    listed[space_number(space)] = space->alive = true;
    space->root = root;
    world.processes += space_is_process(space);
    if (!ram.unwatched)
        mirror_add_space(space);
}

void space_end(struct space *space)
{
    if (!space->alive)
        return;
    mirror_remove_space(space);
    model_clear(&space->memory);
    space->alive = false;
    world.processes -= space_is_process(space);
}

void space_inherit(struct space *child, const struct space *parent)
{
    child->text = parent->text;
    child->data = parent->data;
    child->stack = parent->stack;
    child->heap = parent->heap;
    child->end = parent->end;
    child->stack_pointer = parent->stack_pointer;
    child->saved_register = parent->saved_register;
    model_copy(&child->memory, &parent->memory, UINT64_MAX);
}

enum mmu_fault space_translate(const struct space *space, uint64_t address, enum access access,
                               struct translation *result)
{
    struct mmu mmu = {.geometry = world.geometry,
                      .root = space->root,
                      .traps_on_clear = world.profile->options.strict,
                      .read = ram_load};
    return mmu_translate(&mmu, address, access, result);
}

struct frame *space_frame(const struct space *space, uint64_t address)
{
    struct translation translation;
    space_translate(space, address, ACCESS_LOAD, &translation);
    uint64_t entry = translation.depth ? translation.path[translation.depth - 1].entry : 0;
    if (!entry_is_leaf(entry))
        return NULL;
    return ram_frame(entry_physical(entry) +
                     address %
                         geometry_span(world.geometry, world.geometry->levels - translation.depth));
}

void world_reset(void)
{
    VECTOR_EACH(used, &world.used) {
        struct space *space = *used;
        model_clear(&space->memory);
        listed[space_number(space)] = space->alive = false;
        space->mirror = NULL;
        space->tags.count = space->global_leaves = 0;
    }
    world.used.count = world.processes = 0;
    mirror_reset();
    check_reset();
}

void world_trim(void)
{
    for (struct space *space = world.spaces; space < world.spaces + SPACE_LIMIT; space++)
        model_free(&space->memory);
    mirror_trim();
    tlb_trim();
}
