// Runs any bytes as a guest, twice. One CPU may cache and compile all it likes. The other is
// granted nothing, forgets every translation and runs one instruction at a time. They must end
// alike, so this finds a cache that has gone stale as well as a guest that crashes the CPU or
// reaches outside its frames.
#include "base/memory.h"
#include "base/random.h"
#include "machine/cpu/cpu.h"
#include "machine/cpu/tests/assemble.h"

#include <stdio.h>

#define RAM UINT64_C(0x80000000)
#define DEVICE UINT64_C(0x10000000)

// The frames of RAM, which is mapped to itself, tables and all, with every right.
enum {
    CODE,
    MORE_CODE,
    HANDLER,
    DATA,
    LAST_TABLE, // those above it follow
    FRAMES = LAST_TABLE + LEVEL_LIMIT,
};

enum {
    HARTS = 2,
    TURNS = 8,
    TURN_LIMIT = 100,     // instructions
    SETTINGS_BYTES = 4,   // at the start of the input
    ENTRY_OFFSET = 0xfc0, // so that longer code runs into the next frame
    PLACE_LIMIT = 64,     // bytes into the code, for what registers point to
};

struct guest {
    struct cpu *cpu;
    uint8_t *frames[FRAMES]; // apart from each other, so that ASan sees a step over the edge
    bool caches;
    struct random whims;
    uint64_t history; // a hash of the traps, the breakpoints and the writes to the device
    uint8_t counters[256];
};

static uint64_t address_of(unsigned frame)
{
    return RAM + frame * FRAME_SIZE;
}

static enum cpu_answer ask(void *context, const struct cpu_request *request,
                           struct cpu_grant *grant)
{
    struct guest *guest = context;
    if (frame_down(request->physical) == DEVICE)
        return CPU_DEVICE;
    if (request->physical - RAM >= FRAMES * FRAME_SIZE)
        return CPU_NOTHING;
    grant->frame = guest->frames[(request->physical - RAM) / FRAME_SIZE];
    if (!guest->caches)
        return CPU_MEMORY;
    grant->lines = random_one_in(&guest->whims, 8) ? random_next(&guest->whims) : CPU_ALL_LINES;
    if (random_one_in(&guest->whims, 16))
        cpu_revoke_frame(guest->cpu, address_of(random_below(&guest->whims, FRAMES)));
    bool is_for_data = request->use <= CPU_ATOMIC;
    return is_for_data && random_one_in(&guest->whims, 8) ? CPU_NOT_NOW : CPU_MEMORY;
}

static void note(struct guest *guest, unsigned hart, uint64_t value)
{
    const struct cpu_hart *state = cpu_hart(guest->cpu, hart);
    guest->history = hash_mix(hash_mix(guest->history, value), state->pc ^ state->executed << 32);
}

static bool read_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                        uint64_t *value)
{
    (void)hart, (void)bytes;
    *value = cpu_time(((struct guest *)context)->cpu);
    return physical == DEVICE;
}

static bool write_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                         uint64_t value)
{
    struct guest *guest = context;
    note(guest, hart, value + bytes);
    cpu_set_line(guest->cpu, hart, CPU_MACHINE_SOFTWARE, value & 1);
    return physical == DEVICE;
}

static void trapped(void *context, unsigned hart, const struct cpu_trap *trap)
{
    note(context, hart, trap->pc ^ trap->value ^ trap->cause);
}

static bool reached(void *context, unsigned hart, uint64_t physical, void *tag)
{
    (void)tag;
    struct guest *guest = context;
    note(guest, hart, physical);
    return random_below(&guest->whims, 2);
}

static uint64_t entry_for(unsigned frame, unsigned flags)
{
    return address_of(frame) >> FRAME_SHIFT << ENTRY_FRAME_SHIFT | flags;
}

static void fill_tables(struct guest *guest, const struct geometry *geometry, unsigned flags)
{
    for (unsigned level = 0; level < geometry->levels; level++) {
        for (unsigned frame = 0; frame < (level ? 1 : FRAMES); frame++) {
            uint64_t entry =
                level ? entry_for(LAST_TABLE + level - 1, ENTRY_V) : entry_for(frame, flags);
            unsigned index = geometry_index(geometry, address_of(frame), level);
            memcpy(guest->frames[LAST_TABLE + level] + index * geometry->entry_bytes, &entry,
                   geometry->entry_bytes);
        }
    }
}

// Most bytes are not instructions, so the handler skips what trapped. The code ends in a jump to
// its start, which gives the caches something to do.
static void fill_code(struct guest *guest, const uint8_t *bytes, size_t size)
{
    const uint32_t handler[] = {CSRR(T0, CSR_MEPC), ADDI(T0, T0, 2), CSRW(CSR_MEPC, T0), MRET};
    memcpy(guest->frames[HANDLER], handler, sizeof handler);
    size = MINIMUM(size, FRAME_SIZE / 2) & ~(size_t)1;
    uint32_t loop = jal(ZERO, -(int32_t)size);
    for (size_t i = 0, at = ENTRY_OFFSET; i < size + sizeof loop; i++, at++)
        guest->frames[at / FRAME_SIZE][at % FRAME_SIZE] =
            i < size ? bytes[i] : loop >> 8 * (i - size);
}

// What is worth having in a register: a pointer to code, data, an entry or the device, an entry to
// store, or an instruction.
static uint64_t draw_value(struct random *random, const struct geometry *geometry)
{
    unsigned frame = random_below(random, FRAMES), level = random_below(random, geometry->levels);
    const uint64_t values[] = {
        address_of(CODE) + ENTRY_OFFSET + 2 * random_below(random, PLACE_LIMIT),
        address_of(frame),
        address_of(frame) - random_below(random, 8),
        address_of(DATA),
        address_of(LAST_TABLE + level) +
            geometry_index(geometry, address_of(frame), level) * geometry->entry_bytes,
        entry_for(frame, ENTRY_V | ENTRY_RWX | random_below(random, 256)),
        ADDI(A0, A0, (int32_t)frame),
        random_one_in(random, 2) ? DEVICE : random_next(random),
    };
    uint64_t value = values[random_below(random, COUNT_OF(values))];
    return geometry->mode == MODE_SV32 ? (uint64_t)(int32_t)value : value;
}

static void start_hart(struct cpu_hart *hart, struct random *random,
                       const struct geometry *geometry, enum cpu_privilege privilege)
{
    for (unsigned i = 1; i < CPU_REGISTERS; i++) {
        hart->x[i] = draw_value(random, geometry);
        hart->f[i] = random_next(random) | (i % 2 ? 0xffffffff00000000 : 0);
    }
    hart->pc = address_of(CODE) + ENTRY_OFFSET;
    hart->privilege = privilege;
    hart->machine.tvec = address_of(HANDLER);
    hart->mstatus = CPU_STATUS_FS;
    hart->mcounteren = hart->scounteren = UINT32_MAX;
    hart->menvcfg = UINT64_C(1) << 63;
    hart->stimecmp = random_below(random, 2 * TURNS * TURN_LIMIT);
    hart->mie = random_next(random) & 0xaaa;
    hart->satp = satp_join(geometry, (struct satp){geometry->satp_mode, 0,
                                                   address_of(LAST_TABLE + geometry->levels - 1)});
}

static void start(struct guest *guest, struct random *random, const uint8_t *code, size_t size)
{
    static const enum cpu_privilege privileges[] = {CPU_USER, CPU_SUPERVISOR, CPU_SUPERVISOR,
                                                    CPU_MACHINE};
    const struct geometry *geometry = geometry_of(MODE_SV32 + random_below(random, 4));
    enum cpu_privilege privilege = privileges[random_below(random, COUNT_OF(privileges))];
    bool traps_on_clear = random_one_in(random, 4);
    unsigned compile_at = guest->caches ? random_below(&guest->whims, 4) : CPU_COMPILE_NEVER;
    guest->cpu = cpu_create(
        &(struct cpu_options){8 * geometry->entry_bytes, HARTS, ~0U, 4, traps_on_clear, compile_at},
        &(struct cpu_owner){guest, ask, read_device, write_device, .trapped = trapped,
                            .breakpoint = reached});
    for (unsigned i = 0; i < FRAMES; i++)
        guest->frames[i] = memory_zeroed(FRAME_SIZE, 1);
    fill_tables(guest, geometry,
                ENTRY_V | ENTRY_RWX | (privilege == CPU_USER ? ENTRY_U : 0) |
                    (traps_on_clear ? ENTRY_A | ENTRY_D : 0));
    fill_code(guest, code, size);
    for (unsigned i = 0; i < HARTS; i++)
        start_hart(cpu_hart(guest->cpu, i), random, geometry, privilege);
    cpu_state_changed(guest->cpu);
    cpu_set_breakpoint(
        guest->cpu, address_of(CODE) + ENTRY_OFFSET + 2 * random_below(random, PLACE_LIMIT), NULL);
    if (random_one_in(random, 2))
        cpu_set_coverage(guest->cpu, &(struct cpu_coverage){.counters = guest->counters,
                                                            .size = sizeof guest->counters});
}

static void take_turn(struct guest *guest, unsigned hart, uint64_t budget)
{
    const struct cpu_hart *state = cpu_hart(guest->cpu, hart);
    for (uint64_t end = state->executed + budget; state->executed != end;) {
        if (!guest->caches)
            cpu_forget_translations(guest->cpu, hart);
        if (cpu_run(guest->cpu, hart, guest->caches ? end - state->executed : 1) == CPU_WAITING)
            return;
    }
}

static void run(struct guest *guest, const uint8_t *data, size_t size)
{
    struct random random = {hash_bytes(0, data, SETTINGS_BYTES)};
    guest->whims.state = ~random.state;
    start(guest, &random, data + SETTINGS_BYTES, size - SETTINGS_BYTES);
    for (unsigned turn = 0; turn < TURNS; turn++)
        take_turn(guest, turn % HARTS, 1 + random_below(&random, TURN_LIMIT));
}

static void expect_same(const char *what, const void *one, const void *other, size_t size)
{
    if (memcmp(one, other, size) == 0)
        return;
    fprintf(stderr, "caching changed %s\n", what);
    abort();
}

static void end(struct guest *guest)
{
    cpu_destroy(guest->cpu);
    for (unsigned i = 0; i < FRAMES; i++)
        free(guest->frames[i]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < SETTINGS_BYTES)
        return 0;
    struct guest fast = {.caches = true}, plain = {0};
    run(&fast, data, size);
    run(&plain, data, size);
    expect_same("the events", &fast.history, &plain.history, sizeof fast.history);
    expect_same("the coverage", fast.counters, plain.counters, sizeof fast.counters);
    for (unsigned i = 0; i < HARTS; i++)
        expect_same("a hart", cpu_hart(fast.cpu, i), cpu_hart(plain.cpu, i),
                    sizeof(struct cpu_hart));
    for (unsigned i = 0; i < FRAMES; i++)
        expect_same("memory", fast.frames[i], plain.frames[i], FRAME_SIZE);
    end(&fast);
    end(&plain);
    return 0;
}
