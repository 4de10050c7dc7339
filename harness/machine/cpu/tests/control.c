// Budgets, breakpoints, events, playing user mode, time and coverage.
#include "base/tests/suite.h"
#include "machine/cpu/tests/rig.h"

#include <string.h>

// A loop that calls a function in another frame, and so has every kind of edge.
static struct rig *looping(void)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    RIG_CODE(rig, CODE, ADDI(A0, A0, 1), ANDI(A1, A0, 3), BNE(A1, ZERO, -8),
             jal(RA, DATA - CODE - 12), jal(ZERO, -16));
    RIG_CODE(rig, DATA, ADDI(A2, A2, 1), RET);
    return rig;
}

enum {
    LAP = 4 * 3 + 4 // the instructions from one call to the next
};

START_TEST(a_budget_is_exact_whatever_is_cached)
{
    struct rig *stepped = looping(), *warm = looping();
    const struct cpu_hart start = *warm->hart;
    for (uint64_t budget = 0; budget < 100; budget++) {
        *warm->hart = start;
        cpu_state_changed(warm->cpu);
        ck_assert_int_eq(cpu_run(warm->cpu, 0, budget), CPU_BUDGET_SPENT);
        ck_assert_uint_eq(warm->hart->executed, budget);
        ck_assert_uint_eq(warm->hart->minstret, budget);
        ck_assert_uint_eq(warm->hart->x[A2], (budget + 2) / LAP);
        ck_assert_uint_eq(warm->hart->pc, stepped->hart->pc);
        ck_assert_uint_eq(warm->hart->x[A0], stepped->hart->x[A0]);
        cpu_run(stepped->cpu, 0, 1);
    }
    rig_destroy(stepped);
    rig_destroy(warm);
}
END_TEST

START_TEST(endless_traps_spend_the_budget_and_retire_nothing)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    rig->hart->machine.tvec = NOWHERE;
    ck_assert_int_eq(rig_run(rig, 50), CPU_BUDGET_SPENT);
    ck_assert_uint_eq(rig->traps, 50);
    ck_assert_uint_eq(rig->hart->minstret, 0);
    rig_destroy(rig);
}
END_TEST

START_TEST(a_breakpoint_in_decoded_code_stops_and_is_stepped_over)
{
    struct rig *rig = looping();
    rig_run(rig, 10 * LAP);
    cpu_set_breakpoint(rig->cpu, DATA + 4, NULL);
    for (unsigned hit = 1; hit <= 3; hit++) {
        ck_assert_int_eq(cpu_run(rig->cpu, 0, 1000), CPU_AT_BREAKPOINT);
        ck_assert_uint_eq(rig->hart->pc, DATA + 4);
        ck_assert_uint_eq(rig->hart->x[A2], 10 + hit);
        ck_assert_uint_eq(rig->hart->executed, (10 + hit) * LAP - 2);
    }
    cpu_clear_breakpoint(rig->cpu, DATA + 4);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 1000), CPU_BUDGET_SPENT);
    ck_assert_uint_eq(rig->breakpoints, 3);
    rig_destroy(rig);
}
END_TEST

static bool play_function(struct rig *rig, void *tag)
{
    rig->hart->x[A3] += *(uint64_t *)tag;
    rig->hart->pc = rig->hart->x[RA];
    return true;
}

START_TEST(a_breakpoint_can_stand_in_for_a_function)
{
    struct rig *rig = looping();
    uint64_t amount = 5;
    rig->on_breakpoint = play_function;
    cpu_set_breakpoint(rig->cpu, DATA, &amount);
    ck_assert_int_eq(rig_run(rig, 10 * (LAP - 1)), CPU_BUDGET_SPENT);
    ck_assert_uint_eq(rig->hart->pc, CODE);
    ck_assert_uint_eq(rig->hart->x[A2], 0);
    ck_assert_uint_eq(rig->hart->x[A3], 50);
    rig_destroy(rig);
}
END_TEST

START_TEST(a_breakpoint_is_reported_once_despite_a_refusal_or_an_interrupt)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    RIG_CODE(rig, CODE, NOP, SD(A1, 0, A1), NOP, NOP);
    rig->hart->x[A1] = rig->refused = DATA;
    rig->hart->mstatus = CPU_STATUS_MIE;
    rig->hart->mie = 1 << CPU_MACHINE_TIMER;
    cpu_set_breakpoint(rig->cpu, CODE + 4, NULL);
    ck_assert_int_eq(rig_run(rig, 1), CPU_BUDGET_SPENT);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 10), CPU_AT_BREAKPOINT);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 10), CPU_REFUSED);
    rig->refused = 0;
    cpu_set_line(rig->cpu, 0, CPU_MACHINE_TIMER, true);
    cpu_run(rig->cpu, 0, 2);
    ck_assert_uint_eq(rig->trap.pc, CODE + 8);
    ck_assert_uint_eq(rig->breakpoints, 1);
    rig_destroy(rig);
}
END_TEST

START_TEST(each_event_is_told_and_can_stop_the_run)
{
    struct rig *rig = rig_create((struct cpu_options){.modes = 1 << MODE_SV39, .asid_bits = 2});
    const uint64_t sv39 = 0x800ff00000080000, sv48 = 0x9000000000080000;
    RIG_CODE(rig, CODE, CSRW(CSR_SATP, A0), CSRW(CSR_SATP, A1), SFENCE_VMA(A2, ZERO),
             SFENCE_VMA(ZERO, A3), FENCE_I, ECALL);
    rig->hart->x[A0] = sv39;
    rig->hart->x[A1] = sv48;
    rig->hart->x[A3] = 6;
    rig->stops = true;

    ck_assert_int_eq(rig_run(rig, 100), CPU_STOPPED);
    ck_assert(rig->satp == sv39 && !rig->satp_is_void);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_STOPPED);
    ck_assert(rig->satp == sv48 && rig->satp_is_void);
    ck_assert_uint_eq(rig->hart->satp, 0x8000300000080000);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_STOPPED);
    ck_assert(rig->fence.has_address && rig->fence.address == 0 && !rig->fence.has_asid);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_STOPPED);
    ck_assert(!rig->fence.has_address && rig->fence.has_asid && rig->fence.asid == 2);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_STOPPED);
    ck_assert(rig->code_fences == 1 && rig->hart->pc == CODE + 20);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_STOPPED);
    ck_assert(rig->trap.cause == CPU_MACHINE_ECALL && rig->hart->pc == HANDLER);
    ck_assert_uint_eq(rig->hart->executed, 6);
    rig_destroy(rig);
}
END_TEST

static bool read_ram(void *context, uint64_t physical, unsigned bytes, uint64_t *value)
{
    if (physical - RAM >= RAM_SIZE)
        return false;
    memcpy(value, ((struct rig *)context)->ram + (physical - RAM), bytes);
    return true;
}

START_TEST(the_owner_can_play_user_mode)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    rig_page(rig, MODE_SV39);
    uint64_t leaf = rig_map(rig, PAGE, DATA, READ_WRITE + ENTRY_U - ENTRY_D), value = 0x1234;
    RIG_CODE(rig, CODE, SRET);
    rig->hart->supervisor = (struct cpu_trap_registers){.tvec = CODE, .epc = 0x100};
    rig->hart->medeleg = 0xffff;
    rig->hart->mideleg = rig->hart->mie = 1 << CPU_SUPERVISOR_EXTERNAL;
    cpu_stop_in_user(rig->cpu, true);
    ck_assert_int_eq(rig_run(rig, 100), CPU_ENTERED_USER);

    struct translation found;
    ck_assert_int_eq(
        cpu_translate(rig->cpu, 0, PAGE + 9, ACCESS_STORE, CPU_USER, read_ram, rig, &found),
        MMU_OK);
    ck_assert(found.physical == DATA + 9 && !(rig_get(rig, leaf) & ENTRY_D));
    ck_assert_int_eq(cpu_access(rig->cpu, 0, ACCESS_STORE, PAGE, 1, &value), CPU_DONE);
    ck_assert(rig_get(rig, DATA) == 0x34 && rig_get(rig, leaf) & ENTRY_D);
    ck_assert(!cpu_take_interrupt(rig->cpu, 0));

    cpu_ecall(rig->cpu, 0);
    ck_assert(rig->hart->supervisor.cause == CPU_USER_ECALL && rig->trap.pc == 0x100);
    cpu_set_line(rig->cpu, 0, CPU_SUPERVISOR_EXTERNAL, true);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_ENTERED_USER);
    ck_assert(cpu_take_interrupt(rig->cpu, 0));
    ck_assert_uint_eq(rig->hart->supervisor.cause, 0x8000000000000009);
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_ENTERED_USER);
    ck_assert_int_eq(cpu_access(rig->cpu, 0, ACCESS_FETCH, PAGE, 2, &value), CPU_TRAPPED);
    ck_assert(rig->trap.reason == MMU_NOT_EXECUTABLE && rig->hart->supervisor.epc == PAGE);
    ck_assert_uint_eq(rig->hart->executed, 3);
    rig_destroy(rig);
}
END_TEST

START_TEST(an_interrupt_comes_straight_after_what_raises_or_enables_it)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    RIG_CODE(rig, CODE, NOP, SW(A0, 0, A1), NOP, NOP);
    rig->hart->x[A0] = 1;
    rig->hart->x[A1] = DEVICE;
    rig->hart->mie = 1 << CPU_MACHINE_SOFTWARE;
    rig->hart->privilege = CPU_SUPERVISOR;
    rig->stops = true;
    rig_run(rig, 100);
    ck_assert(rig->trap.interrupt && rig->trap.pc == CODE + 8);

    RIG_CODE(rig, CODE, NOP, NOP, CSRRS(ZERO, CSR_SSTATUS, A0), NOP);
    rig->hart->x[A0] = CPU_STATUS_SIE;
    rig->hart->mie = rig->hart->mideleg = rig->hart->mip = 1 << CPU_SUPERVISOR_SOFTWARE;
    rig->hart->privilege = CPU_SUPERVISOR;
    rig_run(rig, 100);
    ck_assert(rig->trap.cause == CPU_SUPERVISOR_SOFTWARE && rig->trap.pc == CODE + 12);
    rig_destroy(rig);
}
END_TEST

START_TEST(time_counts_instructions_unless_it_is_held)
{
    struct rig *rig = looping();
    ck_assert_uint_eq(cpu_timer_due(rig->cpu, 0), UINT64_MAX);
    rig->hart->menvcfg = UINT64_C(1) << 63;
    rig->hart->stimecmp = 1234;
    rig->hart->mie = 1 << CPU_SUPERVISOR_TIMER;
    rig->hart->mstatus = CPU_STATUS_MIE;
    rig->stops = true;
    cpu_run(rig->cpu, 1, 200);
    cpu_hold_time(rig->cpu, true);
    ck_assert_int_eq(rig_run(rig, 5000), CPU_BUDGET_SPENT);
    cpu_hold_time(rig->cpu, false);
    ck_assert_int_eq(rig_run(rig, 5000), CPU_STOPPED);
    ck_assert_uint_eq(rig->hart->executed, 5000 + 1234 - 200);

    RIG_CODE(rig, CODE, WFI, CSRR(A0, CSR_TIME));
    rig->hart->stimecmp = 9000;
    ck_assert_int_eq(rig_run(rig, 100), CPU_WAITING);
    ck_assert(!cpu_is_awake(rig->cpu, 0));
    cpu_set_time(rig->cpu, cpu_timer_due(rig->cpu, 0));
    ck_assert(cpu_is_awake(rig->cpu, 0));
    cpu_run(rig->cpu, 0, 1);
    ck_assert_uint_eq(rig->hart->x[A0], 9000);
    rig_destroy(rig);
}
END_TEST

static bool add_operands(void *context, const struct cpu_decision *decision)
{
    if (decision->is_conditional) {
        ck_assert_uint_eq(decision->physical, CODE + 8);
        *(uint64_t *)context += decision->left + 100 * decision->right;
    }
    return decision->is_taken;
}

static unsigned edges_counted(const uint8_t *counters, size_t size, uint8_t times)
{
    unsigned edges = 0;
    for (size_t i = 0; i < size; i++)
        edges += counters[i] == times;
    return edges;
}

START_TEST(coverage_counts_each_edge_however_the_run_is_cut)
{
    struct rig *rig = looping();
    uint8_t whole[1 << 12] = {0}, cut[sizeof whole] = {0};
    uint64_t sum = 0;
    rig_run(rig, LAP);
    cpu_set_coverage(rig->cpu, &(struct cpu_coverage){whole, sizeof whole, add_operands, &sum});
    rig_run(rig, 10 * LAP);
    ck_assert_uint_eq(edges_counted(whole, sizeof whole, 30), 1);
    ck_assert_uint_eq(edges_counted(whole, sizeof whole, 10), 4);
    ck_assert_uint_eq(sum, 10 * (1 + 2 + 3));

    cpu_set_coverage(rig->cpu, &(struct cpu_coverage){.counters = cut, .size = sizeof cut});
    for (unsigned i = 0; i < 10 * LAP; i++)
        cpu_run(rig->cpu, 0, 1);
    ck_assert_mem_eq(cut, whole, sizeof whole);
    rig_run(rig, 1000 * LAP);
    ck_assert_uint_eq(edges_counted(cut, sizeof cut, UINT8_MAX), 5);
    cpu_set_coverage(rig->cpu, &(struct cpu_coverage){0});
    rig_run(rig, LAP);
    ck_assert_uint_eq(sum, 10 * (1 + 2 + 3));
    rig_destroy(rig);
}
END_TEST

TEST_MAIN("cpu-control", a_budget_is_exact_whatever_is_cached,
          endless_traps_spend_the_budget_and_retire_nothing,
          a_breakpoint_in_decoded_code_stops_and_is_stepped_over,
          a_breakpoint_can_stand_in_for_a_function,
          a_breakpoint_is_reported_once_despite_a_refusal_or_an_interrupt,
          each_event_is_told_and_can_stop_the_run, the_owner_can_play_user_mode,
          an_interrupt_comes_straight_after_what_raises_or_enables_it,
          time_counts_instructions_unless_it_is_held,
          coverage_counts_each_edge_however_the_run_is_cut)
