// The steps of a trace, on the same core and through the same calls as on the host.
#include "agent.h"

#include "access.h"
#include "backends/host/core/calls.h"
#include "common/cpu.h"
#include "common/library.h"
#include "kalloc.h"
#include "kvm.h"
#include "link.h"
#include "tlb.h"

enum {
    FAULT_LIMIT = 8,
    COMPRESSED_EBREAK = 0x9002,
};

extern uint8_t copy_buffer[];

static struct kernel_profile profile;

// One real hart plays each of the trace's in turn. So nothing contends for a lock, and a fence for
// another hart is done here.
static unsigned current_hart;

unsigned hw_hart(void)
{
    return current_hart;
}

void hw_lock(struct hw_lock *lock)
{
    (void)lock;
}

void hw_unlock(struct hw_lock *lock)
{
    (void)lock;
}

void hw_sfence_remote_asid(unsigned hart, unsigned asid)
{
    (void)hart;
    hw_sfence_asid(asid);
}

void hw_sfence_remote_page(unsigned hart, unsigned asid, uaddr_t address)
{
    (void)hart;
    hw_sfence_page(asid, address);
}

void hw_sfence_wait(void)
{
}

void steps_boot(const struct machine_options *options)
{
    profile = (struct kernel_profile){0};
    memset(core_spaces, 0, sizeof core_spaces);
    budget_set_pressure(PRESSURE_OFF);
    budget_begin(&(struct agent_step){0});
    core_describe(options, &profile);
    if (profile.ram[ACCESS_RANGE_LIMIT].end)
        link_fail("the core's RAM has more regions than the agent has PMP entries for");
    access_confine(profile.ram);
    cpu_limit_asids(profile.options.asids);
    core_start(&profile);
    for (current_hart = 0; current_hart < profile.options.harts; current_hart++)
        kvminithart();
    if ((hw_satp() & paging.satp_mode) != paging.satp_mode)
        link_fail("this QEMU's CPU lacks the paging mode");
}

void steps_show(unsigned space)
{
    hw_set_satp(satp_make(core_spaces[space].table.root, 0));
}

static bool is_ram(paddr_t address)
{
    for (unsigned i = 0; i < ACCESS_RANGE_LIMIT; i++)
        if (address.value >= profile.ram[i].start && address.value < profile.ram[i].end)
            return true;
    return false;
}

// The bytes there need not be code, so a breakpoint takes their place meanwhile.
static struct trap fetch(const struct table *table, struct access *access)
{
    access->address &= ~(uintptr_t)1;
    paddr_t physical = walkaddr(table, uaddr(access->address));
    uint16_t unmapped = 0;
    volatile uint16_t *code = is_ram(physical) ? frame_pointer(physical) : &unmapped;
    uint16_t original = *code;
    *code = COMPRESSED_EBREAK;
    hw_fence_i();
    struct trap trap = access_make(access);
    *code = original;
    return trap;
}

static struct trap try_access(const struct kernel_call *call)
{
    struct table *table = &core_spaces[call->space].table;
    struct access access = {
        .root = table->root,
        .satp = uvmswitch(table).satp,
        .address = (uintptr_t)call->operands[0],
        .value = (uintptr_t)call->operands[1],
    };
    if (call->operation == OP_FETCH)
        return fetch(table, &access);
    access.stub = call->operation == OP_LOAD ? load_byte : store_byte;
    return access_make(&access);
}

// As a kernel would: each page fault goes to the core, and the instruction runs again.
static void run_access(const struct kernel_call *call, struct kernel_reply *reply)
{
    for (unsigned faults = 0; faults < FAULT_LIMIT && reply->outcome == OUTCOME_OK; faults++) {
        struct trap trap = try_access(call);
        if (trap.cause == CAUSE_BREAKPOINT) {
            reply->value = call->operation == OP_LOAD ? trap.value : 0;
            return;
        }
        if (trap.cause < CAUSE_FETCH_PAGE_FAULT) {
            reply->outcome = OUTCOME_KILLED; // a table that maps something other than RAM
            return;
        }
        struct kernel_call fault = *call;
        fault.request = REQUEST_FAULT;
        fault.operands[0] = trap.address;
        core_call(&fault, reply);
    }
    if (reply->outcome == OUTCOME_OK)
        reply->outcome = OUTCOME_ERROR; // which no access has on the host
}

static void fill_copy_buffer(const uint64_t *operands)
{
    enum {
        PERIOD = 0xff // of a ramp, after its first byte
    };
    size_t length = (size_t)operands[1];
    if (!operands[3]) {
        memset(copy_buffer, (int)operands[2], length);
        return;
    }
    for (size_t i = 0; i < length; i++)
        copy_buffer[i] = i > PERIOD ? copy_buffer[i - PERIOD] : copyout_byte(operands, i);
}

void steps_run(const struct agent_step *step, const char *payload, struct step_reply *reply)
{
    const char *arguments[ARGUMENT_LIMIT + 2] = {0};
    const char *next = payload + step->image_size;
    for (unsigned i = 0; i < step->argument_count; next += string_length(next) + 1)
        arguments[i++] = next;
    struct kernel_call call = {
        .operation = step->operation,
        .hart = step->hart,
        .space = step->space,
        .other = step->other,
        .buffer = copy_buffer,
        .image = (const uint8_t *)payload,
        .image_size = step->image_size,
        .argument_count = step->argument_count,
        .arguments = arguments,
    };
    memcpy(call.operands, step->operands, sizeof call.operands);
    if (call.operation == OP_COPYOUT)
        fill_copy_buffer(call.operands);

    current_hart = step->hart;
    budget_begin(step);
    if (call.operation == OP_LOAD || call.operation == OP_STORE || call.operation == OP_FETCH)
        run_access(&call, &reply->kernel);
    else
        core_call(&call, &reply->kernel);
    reply->allocations = budget_attempts();
    reply->checksum = agent_checksum(&call, &reply->kernel);
}
