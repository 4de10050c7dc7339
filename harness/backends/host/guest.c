// Runs the calls of a guest.
#include "backends/host/call.h"
#include "backends/host/host.h"
#include "machine/comparisons.h"
#include "machine/tlb.h"

#include <string.h>

enum {
    INSTRUCTIONS_PER_TICK = 3000000, // of the patience that call.c counts out
    SAMPLE_DISTANCE = 1009,
    RED_ZONE = 256,
    STACK_ALIGNMENT = 16,
    CALL_SIZE = 4,
};

static struct guest *const guest = &host.guest;

bool guest_open(const char *path, struct text *error)
{
    if (!guest_file_open(&guest->file, path, error))
        return false;
    guest->stack =
        (struct kernel_span){host_guest_symbol("vmfuzz_guest_stack"), guest->file.layout.data.end};
    guest->variables = (struct kernel_span){guest->file.layout.data.start,
                                            host_guest_symbol("vmfuzz_guest_buffers")};
    guest->return_address = host_guest_symbol("vmfuzz_guest_return");
    return true;
}

void guest_close(void)
{
    if (guest->cpu)
        cpu_destroy(guest->cpu);
    guest_file_close(&guest->file);
}

struct guest_layout host_guest_layout(void)
{
    return guest->file.layout;
}

uint64_t host_guest_symbol(const char *name)
{
    return guest_file_symbol(&guest->file, name);
}

uint64_t host_guest_constant(uint64_t address, unsigned size)
{
    uint64_t value = 0;
    guest_file_read(&guest->file, address, &value, size);
    return value;
}

static uint64_t as_unsigned(uint64_t value)
{
    return guest->file.layout.word_size == sizeof(uint32_t) ? (uint32_t)value : value;
}

static uint64_t as_signed(uint64_t value)
{
    return guest->file.layout.word_size == sizeof(uint32_t) ? (uint64_t)(int32_t)value : value;
}

void host_guest_start(void)
{
    const struct guest_layout *layout = &guest->file.layout;
    struct ram *ram = &host.machine.ram;
    if (guest->cpu)
        cpu_destroy(guest->cpu);
    guest->cpu =
        cpu_create(&(struct cpu_options){.xlen = 8 * layout->word_size,
                                         .harts = 1,
                                         .modes = 1U << host.machine.geometry->mode,
                                         .asid_bits = __builtin_ctz(host.profile->options.asids)},
                   &guest_owner);
    guest->hart = cpu_hart(guest->cpu, 0);
    for (uint64_t address = layout->code.start; address < layout->data.end; address += FRAME_SIZE)
        guest_file_read(&guest->file, address, ram_write(ram, ram_frame(ram, address), ALL_LINES),
                        FRAME_SIZE);
}

void host_guest_put(uint64_t address, const void *bytes, size_t size)
{
    struct ram *ram = &host.machine.ram;
    for (size_t done = 0, part; done < size; done += part) {
        size_t offset = frame_offset(address + done);
        part = MINIMUM(size - done, FRAME_SIZE - offset);
        memcpy(ram_write(ram, ram_frame(ram, address + done), lines_of(offset, part)) + offset,
               (const uint8_t *)bytes + done, part);
    }
}

void host_guest_get(uint64_t address, void *bytes, size_t size)
{
    struct ram *ram = &host.machine.ram;
    for (size_t done = 0, part; done < size; done += part) {
        size_t offset = frame_offset(address + done);
        part = MINIMUM(size - done, FRAME_SIZE - offset);
        memcpy((uint8_t *)bytes + done,
               ram_read(ram, ram_frame(ram, address + done), lines_of(offset, part)) + offset,
               part);
    }
}

void host_guest_pass_over_wrapper(void)
{
    guest->frames_passed++;
}

// Each function keeps its return address and its caller's frame pointer just below its own.
site_t guest_site(void)
{
    const struct guest_layout *layout = &guest->file.layout;
    struct call_stack stack = {0};
    if (!guest->is_running)
        return 0;
    uint64_t address = guest->hart->pc + 1, frame = as_unsigned(guest->hart->x[CPU_FP]);
    for (unsigned depth = 0, passed = 0; depth < (host.machine.sites.deep ? SITE_DEPTH : 1);) {
        if (address > layout->code.start && address <= layout->code.end &&
            passed++ >= guest->frames_passed)
            stack.offsets[depth++] = address - layout->code.start;
        if (frame <= guest->stack.start + 2 * layout->word_size || frame > guest->stack.end ||
            frame % layout->word_size)
            break;
        uint64_t caller = 0;
        ram_load(&host.machine.ram, frame - layout->word_size, layout->word_size, &address);
        ram_load(&host.machine.ram, frame - 2 * layout->word_size, layout->word_size, &caller);
        frame = caller > frame ? caller : 0;
    }
    return site_of_stack(&host.machine.sites, &stack);
}

static bool decide(void *unused, const struct cpu_decision *decision)
{
    (void)unused;
    if (host.machine.pool.asking)
        return decision->is_taken;
    if (host.comparing.comparisons && decision->is_conditional)
        comparisons_note(host.comparing.comparisons, decision->physical, decision->left,
                         decision->right, false);
    if (decision->is_conditional)
        return ways_decide(&host.ways, decision->physical, decision->is_taken);
    ways_reach(&host.ways, decision->physical);
    return decision->is_taken;
}

static _Noreturn void stop_at_loop(void)
{
    struct incident *incident = &host.machine.incident;
    if (NOTE_INCIDENT(INCIDENT_ENDLESS_LOOP, guest_site(), "does not finish")) {
        for (unsigned i = 0; i < INCIDENT_SAMPLES && !guest->has_trapped; i++) {
            incident->samples[i] = guest_site();
            cpu_run(guest->cpu, 0, SAMPLE_DISTANCE);
        }
    }
    call_escape();
}

// The host may have changed any frame since the CPU last ran.
static void run_to_trap(uint64_t *ticks_due)
{
    cpu_revoke_all(guest->cpu);
    guest->has_trapped = false;
    guest->frames_passed = 0;
    while (!guest->has_trapped) {
        enum cpu_stop stop = cpu_run(guest->cpu, 0, INSTRUCTIONS_PER_TICK);
        if (machine_has_incident(&host.machine) && stop == CPU_STOPPED && !guest->has_trapped)
            call_escape();
        if (stop == CPU_WAITING || guest->hart->privilege != CPU_MACHINE)
            host_unsupported("the kernel waits for an interrupt, or returns from one");
        if (guest->hart->executed >= *ticks_due) {
            *ticks_due += INSTRUCTIONS_PER_TICK;
            if (--host.call->ticks_left < 0)
                stop_at_loop();
        }
    }
    guest->hart->pc = guest->trap.pc;
}

static void serve(const struct guest_call *call)
{
    uint64_t arguments[GUEST_ARGUMENTS], *x = guest->hart->x;
    for (unsigned i = 0; i < GUEST_ARGUMENTS; i++)
        arguments[i] = as_unsigned(x[CPU_A0 + i]);
    guest->frames_passed = 1; // the function that holds the ecall
    call->serve(arguments);
    x[CPU_A0] = as_signed(arguments[0]);
    x[CPU_A1] = as_signed(arguments[1]);
    guest->hart->pc += CALL_SIZE;
}

// Returns whether the call goes on.
static bool handle_fault(const struct guest_call *call)
{
    struct cpu_trap trap = guest->trap;
    bool stores = trap.cause == CPU_STORE_ACCESS_FAULT;
    bool is_access = stores || trap.cause == CPU_LOAD_ACCESS_FAULT;
    if (is_access && guest->hart->mstatus & CPU_STATUS_SUM && call->mend) {
        struct cpu_hart before = *guest->hart;
        bool is_mended = call->mend(trap.value, stores ? ACCESS_STORE : ACCESS_LOAD);
        before.executed = guest->hart->executed;
        *guest->hart = before;
        guest->hart->mstatus &= is_mended ? UINT64_MAX : ~(uint64_t)CPU_STATUS_SUM;
        cpu_state_changed(guest->cpu);
        return is_mended;
    }
    if (is_access && as_unsigned(guest->hart->x[CPU_SP]) < guest->stack.start + FRAME_SIZE)
        NOTE_INCIDENT(INCIDENT_ENDLESS_LOOP, guest_site(), "recursed until the stack overflowed");
    else if (is_access || trap.cause == CPU_FETCH_ACCESS_FAULT)
        NOTE_INCIDENT(INCIDENT_WILD_ACCESS, guest_site(), "%s address 0x%lx, where there is no RAM",
                      !is_access ? "jumped to"
                      : stores   ? "wrote to"
                                 : "read",
                      trap.value);
    else
        NOTE_INCIDENT(INCIDENT_PANIC, guest_site(),
                      "ran into a trap instruction or an illegal one");
    call_escape();
}

static void enter(const struct guest_call *call)
{
    struct cpu_hart *hart = guest->hart;
    uint64_t sp =
        call->is_nested ? (hart->x[CPU_SP] - RED_ZONE) & -STACK_ALIGNMENT : guest->stack.end;
    memset(hart->x, 0, sizeof hart->x);
    for (unsigned i = 0; i < GUEST_ARGUMENTS; i++)
        hart->x[CPU_A0 + i] = as_signed(call->arguments[i]);
    hart->x[CPU_SP] = as_signed(sp);
    hart->x[CPU_RA] = as_signed(guest->return_address);
    hart->x[CPU_TP] = call->registers.thread_pointer;
    hart->pc = call->entry;
    hart->privilege = CPU_MACHINE;
    hart->waiting = hart->reserved = false;
    hart->mstatus = call->registers.status;
    hart->supervisor = (struct cpu_trap_registers){.tvec = call->registers.vector,
                                                   .scratch = call->registers.scratch};
    hart->satp = tlb_satp(&host.machine);
    cpu_state_changed(guest->cpu);
    cpu_set_coverage(
        guest->cpu, &(struct cpu_coverage){
                        guest->notes_ways ? NULL : guest->counters, GUEST_COUNTERS,
                        .decide = guest->notes_ways || host.comparing.comparisons ? decide : NULL});
}

uint64_t host_guest_call(struct guest_call *call)
{
    struct cpu_hart *hart = guest->hart;
    uint64_t ticks_due = hart->executed + INSTRUCTIONS_PER_TICK;
    bool goes_on = true;
    enter(call);
    for (guest->is_running = true; goes_on;) {
        run_to_trap(&ticks_due);
        if (guest->trap.pc == guest->return_address)
            break;
        if (guest->trap.cause == CPU_MACHINE_ECALL)
            serve(call);
        else
            goes_on = handle_fault(call);
    }
    guest->is_running = call->is_nested;
    call->registers = (struct guest_registers){hart->mstatus, hart->supervisor.scratch,
                                               hart->supervisor.tvec, hart->x[CPU_TP]};
    return goes_on ? as_unsigned(hart->x[CPU_A0]) : UINT64_MAX;
}
