// What a guest does to memory, satp and the TLB, passed on to the machine.
#include "backends/host/state.h"
#include "machine/stores.h"

#include <string.h>

static struct guest *const guest = &host.guest;
static struct machine *const machine = &host.machine;

static void check_use(struct frame *frame, bool writes)
{
    if (!frame_allows(frame, writes) && !pool_stray_access(machine, frame, writes, guest_site()))
        cpu_stop(guest->cpu);
}

static enum cpu_answer ask(void *unused, const struct cpu_request *request, struct cpu_grant *grant)
{
    struct frame *frame = ram_frame(&machine->ram, request->physical);
    bool writes = request->use == CPU_STORE || request->use == CPU_ATOMIC;
    (void)unused;
    if (!frame) // so that each access comes to `load` or `store`
        return CPU_DEVICE;
    if (writes && request->physical - guest->stack.start < FRAME_SIZE) // its guard
        return CPU_NOTHING;
    uint64_t lines = lines_of(frame_offset(request->physical), request->bytes);
    check_use(frame, writes);
    *grant = (struct cpu_grant){ram_raw(&machine->ram, frame), ALL_LINES};
    if (!writes) {
        grant->lines = frame_allows(frame, false) ? ALL_LINES : 0;
        ram_read(&machine->ram, frame, grant->lines ?: lines);
    } else if (frame->state == FRAME_KERNEL && !frame->tlb_table && !frame->uses.table) {
        ram_write(&machine->ram, frame, grant->lines = lines);
    } else {
        store_begin(machine, frame, frame_offset(request->physical), request->bytes, guest_site());
        grant->lines = 0;
    }
    return CPU_MEMORY;
}

// NULL if the access faults.
static struct frame *translate(uint64_t address, enum access access)
{
    struct satp satp = satp_split(machine->geometry, tlb_satp(machine));
    struct mmu mmu = machine_mmu(machine, satp.root);
    struct translation translation;
    mmu.supervisor = true;
    mmu.sum = guest->hart->mstatus & CPU_STATUS_SUM;
    mmu.mxr = guest->hart->mstatus & CPU_STATUS_MXR;
    if (!satp.mode || mmu_translate(&mmu, address, access, &translation) != MMU_OK)
        return NULL;
    machine_update_entry(machine, &translation);
    struct frame *frame = ram_frame(&machine->ram, translation.physical);
    check_use(frame, access == ACCESS_STORE);
    return frame;
}

static bool load(void *unused, unsigned hart, uint64_t address, unsigned bytes, uint64_t *value)
{
    struct frame *frame = translate(address, ACCESS_LOAD);
    (void)unused, (void)hart;
    *value = 0;
    if (frame)
        memcpy(value, ram_read(&machine->ram, frame, ALL_LINES) + frame_offset(address), bytes);
    return frame;
}

static bool store(void *unused, unsigned hart, uint64_t address, unsigned bytes, uint64_t value)
{
    struct frame *frame = translate(address, ACCESS_STORE);
    size_t offset = frame_offset(address);
    (void)unused, (void)hart;
    if (frame)
        memcpy(store_begin(machine, frame, offset, bytes, guest_site()) + offset, &value, bytes);
    return frame;
}

static void follow_satp(void *unused, unsigned hart, uint64_t value, bool is_void)
{
    (void)unused, (void)hart, (void)is_void;
    tlb_write_satp(machine, value, guest_site());
    cpu_revoke_stores(guest->cpu); // a static array may just have become a table
}

static void follow_fence(void *unused, unsigned hart, const struct cpu_fence *fence)
{
    unsigned operands =
        (fence->has_address ? FENCE_ADDRESS : 0) | (fence->has_asid ? FENCE_ASID : 0);
    (void)unused, (void)hart;
    tlb_fence(machine, (struct fence){operands, fence->address, fence->asid});
}

static void follow_code_fence(void *unused, unsigned hart)
{
    (void)unused, (void)hart;
    tlb_fence_code(machine);
}

static void follow_trap(void *unused, unsigned hart, const struct cpu_trap *trap)
{
    (void)unused, (void)hart;
    guest->has_trapped = true;
    guest->trap = *trap;
    cpu_stop(guest->cpu);
}

const struct cpu_owner guest_owner = {.ask = ask,
                                      .read_device = load,
                                      .write_device = store,
                                      .satp_written = follow_satp,
                                      .fenced = follow_fence,
                                      .fenced_code = follow_code_fence,
                                      .trapped = follow_trap};

void guest_visit_variables(void (*visit)(void *context, const uint8_t *bytes, size_t size),
                           void *context)
{
    struct ram *ram = &machine->ram;
    uint64_t start = guest->variables.start;
    // The visitor may change further frames, and so move the list.
    for (size_t i = 0; guest->cpu && i < ram->changed_since_boot.count; i++) {
        struct frame *frame = ram->changed_since_boot.items[i];
        if (frame->touched && ram_address(ram, frame) - start < guest->variables.end - start)
            visit(context, ram_read(ram, frame, ALL_LINES), FRAME_SIZE);
    }
}
