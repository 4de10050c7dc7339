// The whole way from a virtual address to memory or a device, for when the caches do not know it.
// An access is first planned, which asks the owner all that must be asked and changes nothing that
// the guest can see, and only then carried out. So the owner can still refuse at the last question.
#include "machine/cpu/state.h"

#include <string.h>

// The part of an access that lies in one page.
struct plan {
    struct cpu *cpu;
    struct cpu_request request;
    enum access access;
    enum cpu_privilege privilege;
    struct cpu_view *view;
    uint64_t drops; // of the view, at the start

    bool is_cached;
    struct translation translation;
    struct cpu_frame *tables[LEVEL_LIMIT]; // for each entry of the path
    struct cpu_frame *frame;

    bool refused, faults;
    enum mmu_fault reason;
};

static unsigned entry_bytes(const struct cpu *cpu)
{
    return cpu->options.xlen / 8;
}

static uint64_t entry_at(const struct cpu *cpu, const struct cpu_frame *table, uint64_t physical)
{
    uint64_t entry = 0;
    if (cpu->options.xlen == 64)
        memcpy(&entry, table->bytes + frame_offset(physical), sizeof(uint64_t));
    else
        memcpy(&entry, table->bytes + frame_offset(physical), sizeof(uint32_t));
    return entry;
}

static bool reach_entry(struct plan *plan, enum cpu_use use, uint64_t physical,
                        struct cpu_frame **table)
{
    struct cpu *cpu = plan->cpu;
    if (!cpu_pmp_allows(&cpu->hart->pmp, physical, entry_bytes(cpu),
                        use == CPU_WALK ? ACCESS_LOAD : ACCESS_STORE, CPU_SUPERVISOR))
        return false;
    struct cpu_request request = plan->request;
    request.use = use;
    request.physical = physical;
    request.bytes = entry_bytes(cpu);
    request.value = plan->translation.update;
    enum cpu_answer answer = cpu_ask(cpu, &request, table);
    plan->refused = answer == CPU_NOT_NOW;
    return answer == CPU_MEMORY;
}

// Whether anything is at the translated address is asked later, with the access itself.
static bool read_for_walker(void *context, uint64_t physical, unsigned bytes, uint64_t *value)
{
    struct plan *plan = context;
    if (bytes == 0)
        return true;
    struct cpu_frame **table = &plan->tables[plan->translation.depth];
    *table = NULL;
    if (!reach_entry(plan, CPU_WALK, physical, table))
        return false;
    *value = entry_at(plan->cpu, *table, physical);
    return true;
}

static bool fail(struct plan *plan, enum mmu_fault reason)
{
    plan->faults = !plan->refused;
    plan->reason = reason;
    return false;
}

static bool walk(struct plan *plan)
{
    struct cpu *cpu = plan->cpu;
    struct translation *translation = &plan->translation;
    struct mmu mmu = cpu_mmu(cpu, cpu->hart_index, plan->privilege);
    plan->request.physical = plan->request.address;
    if (!mmu.geometry)
        return true;
    mmu.read = read_for_walker;
    mmu.context = plan;
    mmu_translate(&mmu, plan->request.address, plan->access, translation);
    if (plan->refused)
        return false;
    if (cpu->owner.translated)
        cpu->owner.translated(cpu->owner.context, cpu->hart_index, plan->request.address,
                              plan->access, plan->privilege, translation);
    if (translation->fault != MMU_OK)
        return fail(plan, translation->fault);
    plan->request.physical = translation->physical;
    unsigned leaf = translation->depth - 1;
    if (!translation->update ||
        reach_entry(plan, CPU_UPDATE, translation->path[leaf].address, &plan->tables[leaf]))
        return true;
    translation->update = 0;
    return fail(plan, MMU_TABLE_MISSING);
}

static bool is_allowed(const struct plan *plan, uint64_t physical, uint64_t bytes)
{
    return cpu_pmp_allows(&plan->cpu->hart->pmp, physical, bytes, plan->access, plan->privilege);
}

static uint64_t page_of(const struct plan *plan)
{
    return frame_down(cpu_signed(plan->cpu, plan->request.address));
}

// The plan is large and this is a busy path, so only what will be read is set.
static void start_plan(struct plan *plan, struct cpu *cpu, enum cpu_use use, enum access access,
                       uint64_t address, unsigned bytes, uint64_t value)
{
    plan->cpu = cpu;
    plan->request = (struct cpu_request){
        .hart = cpu->hart_index,
        .use = use,
        .bytes = bytes,
        .address = cpu_unsigned(cpu, address),
        .value = use == CPU_STORE ? value & UINT64_MAX >> (64 - 8 * bytes) : 0,
    };
    plan->access = access;
    plan->privilege = cpu_privilege_for(cpu->hart, access);
    plan->view = cpu_view_for(cpu, access);
    plan->drops = plan->view->drops;
    plan->translation.depth = plan->translation.update = 0;
    plan->frame = NULL;
    plan->refused = plan->faults = false;
}

static bool make_plan(struct plan *plan, bool may_be_device)
{
    struct cpu_request *request = &plan->request;
    const struct cpu_slot *slot = cpu_slot_for(plan->view, plan->access, request->address);
    plan->is_cached = slot->page == page_of(plan);
    if (plan->is_cached) {
        plan->frame = slot->frame;
        request->physical = slot->frame->physical + frame_offset(request->address);
    } else if (!walk(plan)) {
        return false;
    } else if (!is_allowed(plan, request->physical, request->bytes)) {
        return fail(plan, MMU_OK);
    }
    enum cpu_answer answer = cpu_ask(plan->cpu, request, &plan->frame);
    plan->refused = answer == CPU_NOT_NOW;
    return answer == CPU_MEMORY || (answer == CPU_DEVICE && may_be_device) ||
           fail(plan, MMU_FRAME_MISSING);
}

// A callback may have changed the tables since they were read.
static bool is_current(const struct plan *plan, unsigned step)
{
    const struct translation *translation = &plan->translation;
    return entry_at(plan->cpu, plan->tables[step], translation->path[step].address) ==
           translation->path[step].entry;
}

static void update_leaf(struct plan *plan)
{
    struct translation *translation = &plan->translation;
    unsigned leaf = translation->depth - 1;
    if (!translation->update || !is_current(plan, leaf))
        return;
    cpu_write_frame(plan->cpu, plan->tables[leaf], frame_offset(translation->path[leaf].address),
                    entry_bytes(plan->cpu), translation->update);
    translation->path[leaf].entry = translation->update;
}

static void remember(const struct plan *plan)
{
    struct cpu *cpu = plan->cpu;
    const struct translation *translation = &plan->translation;
    if (plan->is_cached || !plan->frame || plan->view->drops != plan->drops ||
        !is_allowed(plan, plan->frame->physical, FRAME_SIZE))
        return;
    for (unsigned step = 0; step < translation->depth; step++)
        if (!is_current(plan, step))
            return;
    unsigned levels = translation->depth ? cpu_geometry(cpu, cpu->hart_index)->levels : 0;
    for (unsigned step = 0; step < translation->depth; step++)
        cpu_depend_on_entry(cpu, plan->view, plan->tables[step],
                            frame_offset(translation->path[step].address), step + 1 < levels);
    cpu_fill_slot(plan->view, plan->access, page_of(plan), plan->frame);
}

static enum cpu_outcome raise_fault(const struct plan *plan, enum mmu_fault reason)
{
    unsigned cause = mmu_cause(reason == MMU_OK ? MMU_FRAME_MISSING : reason, plan->access);
    return cpu_raise(plan->cpu, cause, plan->request.address, reason);
}

// Only the last plan can have failed.
static enum cpu_outcome commit(struct plan *plans, unsigned count)
{
    const struct plan *last = &plans[count - 1];
    if (last->refused)
        return CPU_RETRY;
    for (unsigned i = 0; i < count; i++)
        update_leaf(&plans[i]);
    if (last->faults)
        return raise_fault(last, last->reason);
    for (unsigned i = 0; i < count; i++)
        remember(&plans[i]);
    return CPU_DONE;
}

enum cpu_outcome cpu_locate(struct cpu *cpu, enum cpu_use use, enum access access, uint64_t address,
                            unsigned bytes, struct cpu_place *place)
{
    struct plan plan;
    start_plan(&plan, cpu, use, access, address, bytes, 0);
    make_plan(&plan, false);
    *place = (struct cpu_place){plan.frame, frame_offset(address)};
    return commit(&plan, 1);
}

static bool move_bytes(const struct plan *plan, uint64_t *value)
{
    struct cpu *cpu = plan->cpu;
    const struct cpu_owner *owner = &cpu->owner;
    uint64_t physical = plan->request.physical;
    unsigned bytes = plan->request.bytes;
    if (!plan->frame && plan->access == ACCESS_STORE)
        return owner->write_device(owner->context, cpu->hart_index, physical, bytes,
                                   plan->request.value);
    if (!plan->frame)
        return owner->read_device(owner->context, cpu->hart_index, physical, bytes, value);
    if (plan->access == ACCESS_STORE)
        cpu_write_frame(cpu, plan->frame, frame_offset(physical), bytes, plan->request.value);
    else
        memcpy(value, plan->frame->bytes + frame_offset(physical), bytes);
    return true;
}

enum cpu_outcome cpu_transfer(struct cpu *cpu, enum access access, uint64_t address, unsigned bytes,
                              uint64_t *value)
{
    enum cpu_use use = access == ACCESS_LOAD    ? CPU_LOAD
                       : access == ACCESS_STORE ? CPU_STORE
                                                : CPU_FETCH;
    unsigned first = MINIMUM(bytes, FRAME_SIZE - frame_offset(address)), count = 1;
    struct plan plans[2];
    start_plan(&plans[0], cpu, use, access, address, first, *value);
    if (make_plan(&plans[0], first == bytes && use != CPU_FETCH) && first < bytes) {
        start_plan(&plans[count++], cpu, use, access, address + first, bytes - first,
                   *value >> 8 * first);
        make_plan(&plans[1], false);
    }
    enum cpu_outcome outcome = commit(plans, count);
    if (outcome != CPU_DONE)
        return outcome;

    uint64_t parts[2] = {0};
    for (unsigned i = 0; i < count; i++)
        if (!move_bytes(&plans[i], &parts[i]))
            return raise_fault(&plans[i], MMU_FRAME_MISSING);
    if (access != ACCESS_STORE)
        *value = count == 2 ? parts[0] | parts[1] << 8 * first
                            : parts[0] & UINT64_MAX >> (64 - 8 * bytes);
    return CPU_DONE;
}
