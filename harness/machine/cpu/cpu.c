// Making a CPU, and the calls that only read or set a part of its state.
#include "machine/cpu/op.h"

#include <assert.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "guest memory is read in place");

enum {
    USUAL_COMPILE_AT = 200, // so that what runs only a few times, as in a boot, is not compiled
};

struct cpu *cpu_create(const struct cpu_options *options, const struct cpu_owner *owner)
{
    assert(options->xlen == 32 || options->xlen == 64);
    assert(options->harts >= 1 && options->harts <= CPU_HART_LIMIT);
    struct cpu *cpu = memory_zeroed(1, sizeof *cpu);
    cpu->options = *options;
    cpu->options.asid_bits = MINIMUM(options->asid_bits, cpu_satp_layout(cpu)->asid_bits);
    cpu->options.compile_at = options->compile_at ? options->compile_at : USUAL_COMPILE_AT;
    cpu->owner = *owner;
    cpu->spare_bits = 64 - options->xlen;
    cpu->hart = &cpu->harts[0];
    for (unsigned i = 0; i < options->harts; i++) {
        cpu->harts[i].privilege = CPU_MACHINE;
        cpu->harts[i].stimecmp = UINT64_MAX;
        cpu->last_view[i] = &cpu->views[i * CPU_VIEWS_PER_HART];
    }
    return cpu;
}

void cpu_destroy(struct cpu *cpu)
{
    if (!cpu)
        return;
    cpu_free_views(cpu);
    cpu_free_code(cpu);
    VECTOR_EACH(frame, &cpu->frames)
        free(*frame);
    VECTOR_FREE(&cpu->frames);
    VECTOR_FREE(&cpu->granted);
    VECTOR_FREE(&cpu->writable);
    free(cpu);
}

struct cpu_hart *cpu_hart(struct cpu *cpu, unsigned hart)
{
    assert(hart < cpu->options.harts);
    return &cpu->harts[hart];
}

void cpu_select_hart(struct cpu *cpu, unsigned hart)
{
    if (hart == cpu->hart_index)
        return;
    cpu->hart = cpu_hart(cpu, hart);
    cpu->hart_index = hart;
    cpu_watch_reservations(cpu);
}

void cpu_state_changed(struct cpu *cpu)
{
    for (unsigned i = 0; i < cpu->options.harts; i++)
        cpu_follow_pmp(cpu, i);
    cpu_watch_reservations(cpu);
}

void cpu_stop(struct cpu *cpu)
{
    cpu_end(cpu, CPU_STOPPED);
}

void cpu_stop_in_user(struct cpu *cpu, bool stop)
{
    cpu->stops_in_user = stop;
}

const struct geometry *cpu_geometry_for(const struct cpu *cpu, uint64_t satp)
{
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++) {
        const struct geometry *geometry = geometry_of(mode);
        if (cpu->options.modes >> mode & 1 && geometry->entry_bytes * 8 == cpu->options.xlen &&
            satp_split(geometry, satp).mode == geometry->satp_mode)
            return geometry;
    }
    return NULL;
}

const struct geometry *cpu_geometry(const struct cpu *cpu, unsigned hart)
{
    return cpu_geometry_for(cpu, cpu->harts[hart].satp);
}

struct mmu cpu_mmu(const struct cpu *cpu, unsigned hart, enum cpu_privilege privilege)
{
    const struct cpu_hart *state = &cpu->harts[hart];
    const struct geometry *geometry = privilege == CPU_MACHINE ? NULL : cpu_geometry(cpu, hart);
    return (struct mmu){
        .geometry = geometry,
        .root = geometry ? satp_split(geometry, state->satp).root : 0,
        .supervisor = privilege != CPU_USER,
        .sum = state->mstatus & CPU_STATUS_SUM,
        .mxr = state->mstatus & CPU_STATUS_MXR,
        .traps_on_clear = cpu->options.traps_on_clear,
    };
}

enum mmu_fault cpu_translate(const struct cpu *cpu, unsigned hart, uint64_t address,
                             enum access access, enum cpu_privilege privilege,
                             bool (*read)(void *, uint64_t, unsigned, uint64_t *), void *context,
                             struct translation *result)
{
    struct mmu mmu = cpu_mmu(cpu, hart, privilege);
    mmu.read = read;
    mmu.context = context;
    address = cpu_unsigned(cpu, address);
    if (mmu.geometry)
        return mmu_translate(&mmu, address, access, result);
    uint64_t unused;
    *result = (struct translation){
        .physical = address,
        .fault = read(context, address, 0, &unused) ? MMU_OK : MMU_FRAME_MISSING,
    };
    return result->fault;
}

void cpu_set_line(struct cpu *cpu, unsigned hart, enum cpu_interrupt line, bool raised)
{
    struct cpu_hart *state = cpu_hart(cpu, hart);
    uint64_t bit = UINT64_C(1) << line;
    state->lines = raised ? state->lines | bit : state->lines & ~bit;
    cpu->disturbed |= raised;
}

bool cpu_is_awake(const struct cpu *cpu, unsigned hart)
{
    const struct cpu_hart *state = &cpu->harts[hart];
    return !state->waiting || cpu_pending(cpu, state) & state->mie;
}

uint64_t cpu_time(const struct cpu *cpu)
{
    return cpu->time;
}

void cpu_set_time(struct cpu *cpu, uint64_t time)
{
    cpu->time = time;
    cpu->disturbed = true;
}

void cpu_hold_time(struct cpu *cpu, bool held)
{
    cpu->time_held = held;
    cpu->disturbed = true;
}

uint64_t cpu_timer_due(const struct cpu *cpu, unsigned hart)
{
    const struct cpu_hart *state = &cpu->harts[hart];
    return state->menvcfg & CPU_ENVCFG_STCE ? state->stimecmp : UINT64_MAX;
}
