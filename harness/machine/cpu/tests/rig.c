#include "machine/cpu/tests/rig.h"

#include <string.h>

static enum cpu_answer ask(void *context, const struct cpu_request *request,
                           struct cpu_grant *grant)
{
    struct rig *rig = context;
    const struct cpu_hart *hart = cpu_hart(rig->cpu, request->hart);
    *VECTOR_PUSH(&rig->questions) =
        (struct question){*request, hart->pc, hart->x[A0], hart->executed};
    if (rig->on_question)
        rig->on_question(rig, request);
    if (rig->refused && request->physical == rig->refused)
        return CPU_NOT_NOW;
    if (frame_down(request->physical) == DEVICE)
        return CPU_DEVICE;
    if (request->physical - RAM >= RAM_SIZE)
        return CPU_NOTHING;
    grant->frame = rig->ram + frame_down(request->physical - RAM);
    if (rig->grants[request->use] == GRANT_FRAME)
        grant->lines = CPU_ALL_LINES;
    else if (rig->grants[request->use] == GRANT_LINE)
        grant->lines = UINT64_C(1) << (frame_offset(request->physical) >> CPU_LINE_SHIFT);
    return CPU_MEMORY;
}

static bool read_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                        uint64_t *value)
{
    (void)hart, (void)bytes;
    *value = ((struct rig *)context)->device;
    return physical == DEVICE;
}

// The register's lowest bit is the machine software interrupt.
static bool write_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                         uint64_t value)
{
    (void)bytes;
    struct rig *rig = context;
    if (physical != DEVICE)
        return false;
    rig->device = value;
    cpu_set_line(rig->cpu, hart, CPU_MACHINE_SOFTWARE, value & 1);
    return true;
}

static void note_event(struct rig *rig, unsigned *count)
{
    ++*count;
    if (rig->stops)
        cpu_stop(rig->cpu);
}

static void satp_written(void *context, unsigned hart, uint64_t value, bool is_void)
{
    (void)hart;
    struct rig *rig = context;
    rig->satp = value;
    rig->satp_is_void = is_void;
    note_event(rig, &rig->satp_writes);
}

static void fenced(void *context, unsigned hart, const struct cpu_fence *fence)
{
    (void)hart;
    struct rig *rig = context;
    rig->fence = *fence;
    note_event(rig, &rig->fences);
}

static void fenced_code(void *context, unsigned hart)
{
    (void)hart;
    struct rig *rig = context;
    note_event(rig, &rig->code_fences);
}

static void trapped(void *context, unsigned hart, const struct cpu_trap *trap)
{
    (void)hart;
    struct rig *rig = context;
    rig->trap = *trap;
    note_event(rig, &rig->traps);
}

static void translated(void *context, unsigned hart, uint64_t address, enum access access,
                       enum cpu_privilege privilege, const struct translation *translation)
{
    (void)hart, (void)address, (void)access, (void)privilege;
    struct rig *rig = context;
    rig->translation = *translation;
    rig->translations++;
}

static bool breakpoint(void *context, unsigned hart, uint64_t physical, void *tag)
{
    (void)hart, (void)physical;
    struct rig *rig = context;
    rig->breakpoints++;
    return rig->on_breakpoint && rig->on_breakpoint(rig, tag);
}

struct rig *rig_create(struct cpu_options options)
{
    struct rig *rig = memory_zeroed(1, sizeof *rig);
    const struct cpu_owner owner = {rig,          ask,        read_device, write_device,
                                    satp_written, fenced,     fenced_code, trapped,
                                    translated,   breakpoint, NULL};
    options.xlen = options.xlen ? options.xlen : 64;
    options.harts = options.harts ? options.harts : 2;
    options.modes = options.modes ? options.modes : ~0U;
    if (!options.compile_at && getenv("VMFUZZ_CPU_COMPILE_ALL"))
        options.compile_at = 1;
    rig->cpu = cpu_create(&options, &owner);
    rig->hart = cpu_hart(rig->cpu, 0);
    rig->ram = memory_zeroed(RAM_SIZE, 1);
    rig->next_table = TABLES;
    for (unsigned i = 0; i < options.harts; i++) {
        cpu_hart(rig->cpu, i)->pc = CODE;
        cpu_hart(rig->cpu, i)->machine.tvec = HANDLER;
    }
    RIG_CODE(rig, HANDLER, WFI);
    return rig;
}

void rig_destroy(struct rig *rig)
{
    cpu_destroy(rig->cpu);
    VECTOR_FREE(&rig->questions);
    free(rig->ram);
    free(rig);
}

void rig_write(struct rig *rig, uint64_t physical, const void *bytes, size_t length)
{
    memcpy(rig->ram + (physical - RAM), bytes, length);
    cpu_memory_changed(rig->cpu, physical, length);
}

void rig_set(struct rig *rig, uint64_t physical, uint64_t value)
{
    rig_write(rig, physical, &value, sizeof value);
}

uint64_t rig_get(const struct rig *rig, uint64_t physical)
{
    uint64_t value;
    memcpy(&value, rig->ram + (physical - RAM), sizeof value);
    return value;
}

uint64_t rig_entry(uint64_t physical, unsigned flags)
{
    return physical >> FRAME_SHIFT << ENTRY_FRAME_SHIFT | flags;
}

static uint64_t new_table(struct rig *rig)
{
    rig->next_table += FRAME_SIZE;
    return rig->next_table - FRAME_SIZE;
}

uint64_t rig_map(struct rig *rig, uint64_t address, uint64_t physical, unsigned flags)
{
    unsigned bytes = rig->geometry->entry_bytes;
    uint64_t table = rig->root;
    for (unsigned level = rig->geometry->levels - 1;; level--) {
        uint64_t place = table + geometry_index(rig->geometry, address, level) * bytes;
        uint64_t entry = (uint32_t)rig_get(rig, place);
        if (level == 0 || !entry) {
            entry = level ? rig_entry(new_table(rig), ENTRY_V) : rig_entry(physical, flags);
            rig_write(rig, place, &entry, bytes);
        }
        if (level == 0)
            return place;
        table = entry_physical(entry);
    }
}

void rig_page(struct rig *rig, enum paging_mode mode)
{
    rig->geometry = geometry_of(mode);
    rig->root = new_table(rig);
    rig_map(rig, CODE, CODE, EXECUTABLE);
    rig->hart->privilege = CPU_SUPERVISOR;
    rig->hart->satp =
        satp_join(rig->geometry, (struct satp){rig->geometry->satp_mode, 0, rig->root});
    cpu_state_changed(rig->cpu);
}

enum cpu_stop rig_run(struct rig *rig, uint64_t budget)
{
    rig->hart->pc = CODE;
    rig->hart->waiting = false;
    return cpu_run(rig->cpu, 0, budget);
}

unsigned rig_asked(const struct rig *rig, enum cpu_use use)
{
    unsigned count = 0;
    VECTOR_EACH(question, &rig->questions)
        count += question->request.use == use;
    return count;
}

struct question rig_last(const struct rig *rig, enum cpu_use use)
{
    struct question last = {0};
    VECTOR_EACH(question, &rig->questions)
        if (question->request.use == use)
            last = *question;
    return last;
}
