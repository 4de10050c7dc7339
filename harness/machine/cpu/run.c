// The run loop, which does whatever must be looked at between stretches of decoded code.
#include "machine/cpu/op.h"

#include <assert.h>
#include <string.h>

void cpu_finish(struct cpu *cpu, enum cpu_outcome outcome)
{
    struct cpu_hart *hart = cpu->hart;
    if (outcome == CPU_RETRY) {
        cpu_end(cpu, CPU_REFUSED);
        return;
    }
    uint64_t retired = hart->minstret;
    cpu_account(cpu, cpu->remaining - 1);
    if (outcome == CPU_DONE)
        hart->pc = cpu_unsigned(cpu, cpu->next_pc);
    else
        hart->minstret = retired;
}

static void start(struct cpu *cpu, struct cpu_op *op, struct cpu_view *view)
{
    cpu->window.length = 0;
    cpu->interrupt_waits = cpu_pending(cpu, cpu->hart) & cpu->hart->mie;
    op->run(cpu, op, cpu->hart->x, cpu->remaining - op->left, view);
}

// The slice ends within the block, so this runs a copy that ends there too.
static void start_shortened(struct cpu *cpu, const struct cpu_op *op, struct cpu_view *view)
{
    struct cpu_op copy[CPU_BLOCK_LIMIT * CPU_OPS_PER_INSTRUCTION + 1], *next = copy;
    for (unsigned cut = op->left - cpu->remaining; op->left > cut; op++, next++) {
        *next = *op;
        next->run = op->interpret;
        next->left -= cut;
        next->refund = CPU_UNLINKED;
    }
    *next = cpu_continue_at(op->offset);
    start(cpu, copy, view);
}

// Fetches and runs one instruction whose first half is at `place`, and keeps nothing of it.
static void step(struct cpu *cpu, struct cpu_place place)
{
    uint64_t low = 0, high = 0;
    memcpy(&low, place.frame->bytes + place.offset, 2);
    unsigned length = cpu_instruction_length(low);
    enum cpu_outcome outcome =
        length == 4 ? cpu_transfer(cpu, ACCESS_FETCH, cpu->hart->pc + 2, 2, &high) : CPU_DONE;
    if (outcome != CPU_DONE) {
        cpu_finish(cpu, outcome);
        return;
    }
    struct cpu_op ops[CPU_OPS_PER_INSTRUCTION + 1];
    bool unused;
    unsigned count =
        cpu_decode(cpu, high << 16 | low, place.frame->physical + place.offset, ops, &unused);
    for (unsigned i = 0; i < count; i++)
        ops[i].left = 1;
    ops[count] = cpu_continue_at(place.offset + length);
    cpu->remaining = 1;
    cpu->disturbed = false;
    start(cpu, ops, cpu_view_for(cpu, ACCESS_LOAD));
}

// The frame at pc, if it is cached that the hart may fetch from all of it.
static struct cpu_frame *open_frame(const struct cpu *cpu)
{
    const struct cpu_slot *slot = &cpu->fetch_view->fetches[cpu_slot_index(cpu->page)];
    bool is_open = slot->page == cpu->page && slot->frame->granted[CPU_FETCH] == CPU_ALL_LINES;
    return is_open ? slot->frame : NULL;
}

static struct cpu_op *op_at(struct cpu *cpu, struct cpu_place place)
{
    const struct cpu_code *code = place.frame->runnable;
    struct cpu_op *op = code ? code->entries[place.offset / 2] : NULL;
    return op ? op : cpu_enter_frame(cpu, place.frame, place.offset);
}

// Runs at least one instruction and at most `slice`, unless the run ends first.
static void run_slice(struct cpu *cpu, int64_t slice)
{
    uint64_t pc = cpu->hart->pc;
    struct cpu_view *view = cpu_view_for(cpu, ACCESS_LOAD);
    cpu->fetch_view = cpu->hart->mstatus & CPU_STATUS_MPRV ? cpu_view_for(cpu, ACCESS_FETCH) : view;
    cpu->page = frame_down(cpu_signed(cpu, pc));
    cpu->remaining = slice;
    cpu->disturbed = false;
    if (pc & 1) {
        cpu_finish(cpu, cpu_raise(cpu, CPU_FETCH_MISALIGNED, pc, MMU_OK));
        return;
    }

    struct cpu_place place = {open_frame(cpu), frame_offset(pc)};
    bool is_open = place.frame;
    if (!is_open) {
        enum cpu_outcome outcome = cpu_locate(cpu, CPU_FETCH, ACCESS_FETCH, pc, 2, &place);
        if (outcome != CPU_DONE) {
            cpu_finish(cpu, outcome);
            return;
        }
        is_open = !cpu->disturbed && open_frame(cpu);
    }
    cpu->frame = place.frame;
    struct cpu_op *op = is_open ? op_at(cpu, place) : NULL;
    if (!op)
        step(cpu, place);
    else if (op->left <= slice)
        start(cpu, op, view);
    else
        start_shortened(cpu, op, view);
}

// How far the hart can run before stimecmp may interrupt it.
static uint64_t until_timer(const struct cpu *cpu)
{
    uint64_t due = cpu_timer_due(cpu, cpu->hart_index);
    return cpu->time_held || due <= cpu->time ? UINT64_MAX : due - cpu->time;
}

enum cpu_stop cpu_run(struct cpu *cpu, unsigned hart, uint64_t budget)
{
    cpu_select_hart(cpu, hart);
    struct cpu_hart *state = cpu->hart;
    uint64_t first = state->executed;
    state->pc = cpu_unsigned(cpu, state->pc);
    state->past_breakpoint &= state->pc == state->breakpoint_pc;
    for (cpu->ending = false; !cpu->ending;) {
        if (state->waiting && !cpu_is_awake(cpu, hart))
            return CPU_WAITING;
        state->waiting = false;
        uint64_t left = budget - (state->executed - first), timer = until_timer(cpu);
        if (left == 0)
            return CPU_BUDGET_SPENT;
        // An interrupt just after a breakpoint would come back to it, and report it a second time.
        uint64_t takeable = cpu_takeable(cpu);
        if (takeable && !state->past_breakpoint)
            cpu_interrupt(cpu, takeable);
        else
            run_slice(cpu, takeable ? 1 : MINIMUM(MINIMUM(left, timer), CPU_SLICE_LIMIT));
    }
    return cpu->why;
}

void cpu_ecall(struct cpu *cpu, unsigned hart)
{
    cpu_select_hart(cpu, hart);
    cpu_raise(cpu, CPU_USER_ECALL + cpu->hart->privilege, 0, MMU_OK);
}

enum cpu_outcome cpu_access(struct cpu *cpu, unsigned hart, enum access access, uint64_t address,
                            unsigned bytes, uint64_t *value)
{
    assert(bytes == 1 || bytes == 2 || bytes == 4 || bytes == 8);
    cpu_select_hart(cpu, hart);
    if (access != ACCESS_FETCH)
        return cpu_transfer(cpu, access, address, bytes, value);
    uint64_t pc = cpu->hart->pc;
    cpu->hart->pc = cpu_unsigned(cpu, address);
    enum cpu_outcome outcome = address & 1 ? cpu_raise(cpu, CPU_FETCH_MISALIGNED, address, MMU_OK)
                                           : cpu_transfer(cpu, access, address, bytes, value);
    if (outcome != CPU_TRAPPED)
        cpu->hart->pc = pc;
    return outcome;
}

void cpu_fault(struct cpu *cpu, unsigned hart, enum access access, uint64_t address,
               enum mmu_fault reason)
{
    cpu_select_hart(cpu, hart);
    cpu_raise(cpu, mmu_cause(reason, access), address, reason);
}

bool cpu_take_interrupt(struct cpu *cpu, unsigned hart)
{
    cpu_select_hart(cpu, hart);
    uint64_t takeable = cpu_takeable(cpu);
    if (takeable)
        cpu_interrupt(cpu, takeable);
    return takeable;
}
