#include "qemu/tests/probes.h"

// Physical memory as the agent arranges it for one probe.
struct memory {
    const struct agent_probe *probe;
    bool trespassed; // cells were read as a table, or something else was accessed as cells
};

static bool within(uint64_t address, uint64_t start, uint64_t size)
{
    return address - start < size;
}

static uint64_t entry_at(const struct agent_probe *probe, uint64_t place)
{
    uint64_t value = 0;
    for (unsigned i = 0; i < probe->entry_count; i++)
        if (probe->entries[i].place == place)
            value = probe->entries[i].value;
    return value;
}

static bool read_memory(void *context, uint64_t physical, unsigned bytes, uint64_t *value)
{
    struct memory *memory = context;
    bool table = within(physical, PROBE_TABLES, PROBE_TABLES_SIZE);
    bool cell = within(physical, PROBE_CELLS, PROBE_CELLS_SIZE);
    uint32_t low = (uint32_t)physical; // all that QEMU keeps of it in Sv32
    memory->trespassed |= bytes ? cell : within(low, PROBE_TABLES, PROBE_TABLES_SIZE);
    memory->trespassed |= low >= AGENT_BASE;
    *value = entry_at(memory->probe, physical);
    return table || cell;
}

enum access probe_access(const struct agent_probe *probe)
{
    return probe->operation == OP_LOAD    ? ACCESS_LOAD
           : probe->operation == OP_STORE ? ACCESS_STORE
                                          : ACCESS_FETCH;
}

static void run(struct memory *memory, translator *translate, struct translation *translation)
{
    const struct agent_probe *probe = memory->probe;
    struct mmu mmu = {
        .geometry = geometry_of(probe->mode),
        .root = probe->root,
        .supervisor = probe->supervisor,
        .sum = probe->sum,
        .mxr = probe->mxr,
        .read = read_memory,
        .context = memory,
    };
    translate(&mmu, probe->address, probe_access(probe), translation);
}

void probe_predict(const struct agent_probe *probe, translator *translate,
                   struct prediction *prediction)
{
    struct translation *translation = &prediction->translation;
    run(&(struct memory){.probe = probe}, translate, translation);
    bool landed = translation->fault == MMU_OK;
    prediction->reply = (struct probe_reply){
        .cause = landed ? PROBE_LANDED : mmu_cause(translation->fault, probe_access(probe)),
        .address = landed ? translation->physical : probe->address,
    };
    for (unsigned i = 0; i < probe->entry_count; i++) {
        uint64_t place = probe->entries[i].place;
        bool updated =
            translation->update && translation->path[translation->depth - 1].address == place;
        prediction->reply.entries[i] = updated ? translation->update : entry_at(probe, place);
    }
}

static uint64_t random_within(struct random *random, uint64_t start, uint64_t size, uint64_t step)
{
    return start + random_below(random, size / step) * step;
}

// Mostly in the given range, and otherwise where there is nothing.
static uint64_t random_place(struct random *random, uint64_t start, uint64_t size, uint64_t step)
{
    return random_one_in(random, 40) ? random_within(random, PROBE_VOID, PROBE_VOID_SIZE, step)
                                     : random_within(random, start, size, step);
}

// Indexes are often the first or the last.
static uint64_t random_address(struct random *random, const struct geometry *geometry)
{
    uint64_t address = random_next(random);
    for (unsigned level = 0; level < geometry->levels; level++) {
        uint64_t field = ((UINT64_C(1) << geometry->index_bits) - 1)
                         << geometry_shift(geometry, level);
        if (random_one_in(random, 4))
            address = random_one_in(random, 2) ? address | field : address & ~field;
    }
    return geometry_canonical(geometry, address);
}

static uint64_t make_entry(struct random *random, uint64_t physical, uint64_t free_bits)
{
    const uint64_t ignored = ENTRY_G | 3 << 8;
    return physical >> FRAME_SHIFT << ENTRY_FRAME_SHIFT | ENTRY_V |
           (random_next(random) & (free_bits | ignored));
}

// A walk that is sound but for the leaf's permissions, which are chosen blindly. A table may come
// up twice in it.
static void add_walk(struct random *random, const struct geometry *geometry,
                     struct agent_probe *probe)
{
    unsigned leaf_level = random_one_in(random, 3) ? 0 : random_below(random, geometry->levels);
    uint64_t inside = geometry_span(geometry, leaf_level) - 1;
    uint64_t target = random_place(random, PROBE_CELLS, PROBE_CELLS_SIZE, PROBE_CELL_SIZE);
    probe->address = (random_address(random, geometry) & ~inside) | (target & inside);
    probe->root = random_within(random, PROBE_TABLES, PROBE_TABLES_SIZE, FRAME_SIZE);

    uint64_t table = probe->root;
    for (unsigned level = geometry->levels - 1; table >= PROBE_TABLES; level--) {
        struct probe_entry *entry = &probe->entries[probe->entry_count++];
        entry->place =
            table + geometry_index(geometry, probe->address, level) * geometry->entry_bytes;
        if (level == leaf_level) {
            entry->value =
                make_entry(random, target & ~inside, ENTRY_RWX | ENTRY_U | ENTRY_A | ENTRY_D);
            break;
        }
        table = random_place(random, PROBE_TABLES, PROBE_TABLES_SIZE, FRAME_SIZE);
        entry->value = make_entry(random, table, 0);
    }
}

// Half of the leaves are made to allow the access, so that the other rules get their turn.
static void permit(struct agent_probe *probe)
{
    uint64_t *leaf = &probe->entries[probe->entry_count - 1].value;
    *leaf |= probe->operation == OP_FETCH ? ENTRY_X : ENTRY_R | probe_access(probe);
    *leaf = probe->supervisor ? *leaf & ~(uint64_t)ENTRY_U : *leaf | ENTRY_U;
}

static void damage(struct random *random, const struct geometry *geometry,
                   struct agent_probe *probe)
{
    uint64_t *entry = &probe->entries[random_below(random, probe->entry_count)].value;
    unsigned bits = 8 * geometry->entry_bytes, kind = random_below(random, 10);
    if (kind < 4)
        *entry ^= UINT64_C(1) << random_below(random, ENTRY_FRAME_SHIFT + 2);
    else if (kind < 8)
        *entry ^= UINT64_C(1) << random_below(random, bits);
    else if (kind < 9)
        *entry = random_next(random) >> (64 - bits);
    else
        probe->address ^= UINT64_C(1) << (bits - 1 - random_below(random, bits / 2));
}

void probe_generate(struct random *random, enum paging_mode mode, struct agent_probe *probe)
{
    const struct geometry *geometry = geometry_of(mode);
    struct memory memory;
    do {
        *probe = (struct agent_probe){.mode = mode};
        probe->operation = OP_LOAD + random_below(random, 3);
        probe->supervisor = random_one_in(random, 2);
        probe->sum = random_one_in(random, 2);
        probe->mxr = random_one_in(random, 2);
        add_walk(random, geometry, probe);
        if (random_one_in(random, 2))
            permit(probe);
        while (random_one_in(random, 3))
            damage(random, geometry, probe);

        struct translation translation;
        memory = (struct memory){.probe = probe};
        run(&memory, mmu_translate, &translation);
    } while (memory.trespassed);
}
