#include "run/inspect.h"

#include "run/runner.h"

struct visit {
    struct machine *machine;
    void (*visit)(void *context, const struct run_mapping *mapping);
    void *context;
    uint64_t tables_left; // tables that point to each other would multiply
};

static void visit_table(struct visit *visit, uint64_t table, unsigned level, uint64_t base)
{
    const struct geometry *geometry = visit->machine->geometry;
    uint64_t span = geometry_span(geometry, level), entry = 0;
    visit->tables_left--;
    for (unsigned index = 0; index < 1U << geometry->index_bits &&
                             ram_load(&visit->machine->ram, table + index * geometry->entry_bytes,
                                      geometry->entry_bytes, &entry);
         index++) {
        uint64_t address = geometry_canonical(geometry, base + index * span);
        if (entry_is_leaf(entry))
            visit->visit(visit->context,
                         &(struct run_mapping){address, entry_physical(entry), span, entry});
        else if (entry_is_pointer(entry) && level > 0 && visit->tables_left)
            visit_table(visit, entry_physical(entry), level - 1, address);
    }
}

void inspect_leaves(struct runner *runner, uint64_t root,
                    void (*visit)(void *context, const struct run_mapping *mapping), void *context)
{
    visit_table(&(struct visit){runner->machine, visit, context,
                                runner->profile.options.ram >> FRAME_SHIFT},
                root, runner->machine->geometry->levels - 1, 0);
}

bool run_mappings(struct runner *runner, unsigned space,
                  void (*visit)(void *context, const struct run_mapping *mapping), void *context)
{
    if (!run_space_exists(runner, space))
        return false;
    inspect_leaves(runner, table_of(&runner->checker, &runner->model.tasks[space])->root, visit,
                   context);
    return true;
}

bool run_translate(struct runner *runner, unsigned space, uint64_t address, enum access access,
                   struct translation *result)
{
    if (!run_space_exists(runner, space))
        return false;
    table_translate(&runner->checker, table_of(&runner->checker, &runner->model.tasks[space]),
                    address, access, result);
    return true;
}

void run_frames(struct runner *runner, void (*visit)(void *context, const struct run_frame *frame),
                void *context)
{
    VECTOR_EACH(listed, &runner->machine->ram.changed_since_boot) {
        const struct frame *frame = *listed;
        if (frame->state == FRAME_FREE || frame->state == FRAME_ISSUED)
            visit(context, &(struct run_frame){ram_address(&runner->machine->ram, frame),
                                               frame->state == FRAME_FREE, frame->uses.table,
                                               frame->uses.leaves});
    }
}

const uint8_t *run_frame_bytes(struct runner *runner, uint64_t address)
{
    struct ram *ram = &runner->machine->ram;
    return ram_read(ram, ram_frame(ram, address), ALL_LINES);
}

bool run_space_exists(struct runner *runner, unsigned space)
{
    return space < SPACE_LIMIT && runner->model.tasks[space].space;
}

struct run_promise run_model_promise(struct runner *runner, unsigned space, uint64_t address)
{
    const struct region *region = space_region(runner->model.tasks[space].space, address);
    uint64_t end = runner->model.tasks[space].space->at.end;
    if (!region)
        return (struct run_promise){0};
    unsigned must = region->mapping && address >= region->mapping->sure_end ? 0 : region->must;
    return (struct run_promise){
        must, region->may, address >= end && !region->mapping ? address + 1 - end : 0,
        must & ENTRY_R && space_is_known(runner->model.tasks[space].space, address, 1)};
}

void run_model_bytes(struct runner *runner, unsigned space, uint64_t address, uint8_t *bytes,
                     size_t length)
{
    space_read(runner->model.tasks[space].space, address, bytes, length);
}

struct system_call run_last_call(const struct runner *runner)
{
    return runner->backend->last_call;
}

struct run_file_fact run_file_fact(const struct runner *runner)
{
    return runner->playback.file_fact;
}

const char *run_image_file(const struct runner *runner)
{
    return runner->backend->methods->serve_debugger ? runner->backend->symbols.path : NULL;
}

void run_serve_debugger(struct runner *runner, int input, int output)
{
    runner->backend->methods->serve_debugger(runner->backend, input, output);
}
