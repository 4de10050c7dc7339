// Questions to the owner, grants, refusals, devices and reservations.
#include "base/tests/suite.h"
#include "machine/cpu/tests/rig.h"

static struct rig *with_data(void)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    rig->hart->x[A1] = cpu_hart(rig->cpu, 1)->x[A1] = DATA;
    return rig;
}

START_TEST(each_line_is_asked_for_once_with_the_state_exact)
{
    struct rig *rig = with_data();
    rig->grants[CPU_STORE] = GRANT_LINE;
    RIG_CODE(rig, CODE, ADDI(A0, A0, 1), SD(A0, 0, A1), ADDI(A1, A1, 8), jal(ZERO, -12));
    rig_run(rig, 4 * 24);
    ck_assert_uint_eq(rig_asked(rig, CPU_STORE), 3);
    struct question last = rig_last(rig, CPU_STORE);
    ck_assert_uint_eq(last.request.physical, DATA + 128);
    ck_assert_uint_eq(last.request.bytes, 8);
    ck_assert_uint_eq(last.request.value, 17);
    ck_assert_uint_eq(last.pc, CODE + 4);
    ck_assert_uint_eq(last.a0, 17);
    ck_assert_uint_eq(last.executed, 4 * 16 + 1);
    ck_assert_uint_eq(rig_get(rig, DATA + 23 * 8), 24);
    rig_destroy(rig);
}
END_TEST

START_TEST(an_empty_grant_is_asked_for_every_time)
{
    struct rig *rig = with_data();
    for (enum cpu_use use = 0; use < CPU_USE_COUNT; use++)
        rig->grants[use] = GRANT_NOTHING;
    RIG_CODE(rig, CODE, LD(A0, 0, A1), SD(A0, 0, A1), AMOADD_D(A0, A0, A1), jal(ZERO, -12));
    rig_run(rig, 40);
    for (enum cpu_use use = CPU_LOAD; use <= CPU_ATOMIC; use++)
        ck_assert_uint_eq(rig_asked(rig, use), 10);
    ck_assert_uint_eq(rig_asked(rig, CPU_FETCH), 2 * 40);
    rig_destroy(rig);
}
END_TEST

static void expect_asked(struct rig *rig, unsigned loads, unsigned writes, unsigned fetches)
{
    rig->questions.count = 0;
    rig_run(rig, 40);
    ck_assert_uint_eq(rig_asked(rig, CPU_LOAD), loads);
    ck_assert_uint_eq(rig_asked(rig, CPU_STORE), writes);
    ck_assert_uint_eq(rig_asked(rig, CPU_ATOMIC), writes);
    ck_assert_uint_eq(rig_asked(rig, CPU_FETCH), fetches);
}

START_TEST(each_revocation_takes_back_just_what_it_names)
{
    struct rig *rig = with_data();
    RIG_CODE(rig, CODE, LD(A0, 0, A1), SD(A0, 0, A1), AMOADD_D(A0, A0, A1), jal(ZERO, -12));
    expect_asked(rig, 1, 1, 1);
    for (unsigned round = 0; round < 2; round++) {
        cpu_revoke_frame(rig->cpu, OTHER_DATA);
        expect_asked(rig, 0, 0, 0);
        cpu_revoke_stores(rig->cpu);
        expect_asked(rig, 0, 1, 0);
        cpu_revoke_frame(rig->cpu, DATA + 8);
        expect_asked(rig, 1, 1, 0);
        cpu_revoke_frame(rig->cpu, CODE);
        expect_asked(rig, 0, 0, 1);
        cpu_revoke_all(rig->cpu);
        expect_asked(rig, 1, 1, 1);
    }
    rig_destroy(rig);
}
END_TEST

static void revoke_code_on_loads(struct rig *rig, const struct cpu_request *request)
{
    if (request->use == CPU_LOAD)
        cpu_revoke_frame(rig->cpu, CODE);
}

START_TEST(revoking_the_running_code_counts_from_the_next_instruction)
{
    struct rig *rig = with_data();
    rig->on_question = revoke_code_on_loads;
    RIG_CODE(rig, CODE, NOP, LD(A0, 0, A1), NOP, NOP, WFI);
    rig_run(rig, 100);
    ck_assert_uint_eq(rig_asked(rig, CPU_FETCH), 2);
    ck_assert_uint_eq(rig_last(rig, CPU_FETCH).pc, CODE + 8);
    rig_destroy(rig);
}
END_TEST

START_TEST(a_refused_instruction_has_no_effect_and_is_retried)
{
    struct rig *rig = with_data();
    rig_page(rig, MODE_SV39);
    uint64_t clean = READ_WRITE - ENTRY_A - ENTRY_D;
    uint64_t first = rig_map(rig, PAGE, DATA, clean);
    uint64_t second = rig_map(rig, PAGE + FRAME_SIZE, OTHER_DATA, clean);
    rig->hart->x[A0] = 0x1122334455667788;
    rig->hart->x[A1] = PAGE + FRAME_SIZE - 3;
    RIG_CODE(rig, CODE, NOP, SD(A0, 0, A1), WFI);
    cpu_run(rig->cpu, 0, 1);

    const uint64_t refusals[] = {rig->root, first,      DATA + FRAME_SIZE - 3,
                                 second,    OTHER_DATA, CODE + 4};
    for (size_t i = 0; i < COUNT_OF(refusals); i++) {
        rig->grants[CPU_WALK] = GRANT_NOTHING;
        cpu_revoke_all(rig->cpu);
        rig->refused = refusals[i];
        ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_REFUSED);
        ck_assert_uint_eq(rig->hart->pc, CODE + 4);
        ck_assert_uint_eq(rig->hart->executed, 1);
        ck_assert_uint_eq(cpu_time(rig->cpu), 1);
        ck_assert_uint_eq(rig_get(rig, first), rig_entry(DATA, clean));
        ck_assert_uint_eq(rig_get(rig, DATA + FRAME_SIZE - 8), 0);
    }
    rig->refused = 0;
    ck_assert_int_eq(cpu_run(rig->cpu, 0, 100), CPU_WAITING);
    ck_assert_uint_eq(rig_get(rig, DATA + FRAME_SIZE - 8), 0x6677880000000000);
    ck_assert_uint_eq(rig_get(rig, OTHER_DATA), 0x1122334455);
    ck_assert_uint_eq(rig_get(rig, second), rig_entry(OTHER_DATA, READ_WRITE));
    ck_assert_uint_eq(rig->traps, 0);
    rig_destroy(rig);
}
END_TEST

static void expect_fault(struct rig *rig, uint32_t instruction, uint64_t address, unsigned cause)
{
    RIG_CODE(rig, CODE, instruction);
    rig->hart->x[A1] = address;
    rig->traps = 0;
    rig_run(rig, 10);
    ck_assert_uint_eq(rig->traps, 1);
    ck_assert_uint_eq(rig->trap.cause, cause);
    ck_assert_uint_eq(rig->trap.value, address);
    ck_assert_int_eq(rig->trap.reason, MMU_FRAME_MISSING);
}

START_TEST(devices_get_loads_and_stores_and_all_else_faults)
{
    struct rig *rig = with_data();
    rig->hart->x[A0] = 0x7777777780000002;
    rig->hart->x[A1] = DEVICE;
    RIG_CODE(rig, CODE, SW(A0, 0, A1), LW(A2, 0, A1), WFI);
    rig_run(rig, 10);
    ck_assert_uint_eq(rig->device, 0x80000002);
    ck_assert_uint_eq(rig->hart->x[A2], 0xffffffff80000002);

    expect_fault(rig, LW(A2, 0, A1), DEVICE + 4, CPU_LOAD_ACCESS_FAULT);
    expect_fault(rig, SW(A2, 0, A1), DEVICE + 4, CPU_STORE_ACCESS_FAULT);
    expect_fault(rig, AMOADD_D(A2, A2, A1), DEVICE, CPU_STORE_ACCESS_FAULT);
    expect_fault(rig, JALR(ZERO, A1, 0), DEVICE, CPU_FETCH_ACCESS_FAULT);
    expect_fault(rig, LD(A2, 0, A1), NOWHERE, CPU_LOAD_ACCESS_FAULT);
    rig_destroy(rig);
}
END_TEST

// The second hart has stored before, so it would not be asked again.
static bool keeps_reservation(int offset, bool by_owner)
{
    struct rig *rig = with_data();
    RIG_CODE(rig, CODE, LR_D(A0, A1), SC_D(A2, A1, A1));
    RIG_CODE(rig, CODE + 64, SB(ZERO, offset, A1), jal(ZERO, -4));
    cpu_hart(rig->cpu, 1)->pc = CODE + 64;
    cpu_run(rig->cpu, 1, 4);
    rig_run(rig, 1);
    if (by_owner)
        cpu_memory_changed(rig->cpu, DATA + offset, 1);
    else
        cpu_run(rig->cpu, 1, 4);
    cpu_run(rig->cpu, 0, 1);
    bool kept = rig->hart->x[A2] == 0;
    ck_assert_uint_eq(rig_get(rig, DATA), kept ? DATA : 0);
    rig_destroy(rig);
    return kept;
}

START_TEST(a_reservation_is_lost_to_a_write_even_of_the_same_value)
{
    for (unsigned by_owner = 0; by_owner < 2; by_owner++) {
        ck_assert(!keeps_reservation(0, by_owner));
        ck_assert(!keeps_reservation(7, by_owner));
        ck_assert(keeps_reservation(8, by_owner));
        ck_assert(keeps_reservation(-1, by_owner));
    }
}
END_TEST

START_TEST(a_frame_may_move)
{
    struct rig *rig = with_data();
    RIG_CODE(rig, CODE, LD(A0, 0, A1), ADDI(A0, A0, 1), WFI);
    rig_run(rig, 10);
    uint8_t *old = rig->ram;
    rig->ram = memory_zeroed(RAM_SIZE, 1);
    const uint32_t code[] = {LD(A0, 0, A1), LD(A0, 0, A1), ADDI(A0, A0, 2), WFI};
    for (size_t i = 0; i < COUNT_OF(code); i++)
        ((uint32_t *)rig->ram)[i] = code[i];
    rig->ram[DATA - RAM] = 40;
    cpu_revoke_all(rig->cpu);
    rig_run(rig, 10);
    ck_assert_uint_eq(rig->hart->x[A0], 42);
    free(old);
    rig_destroy(rig);
}
END_TEST

START_TEST(pmp_binds_only_once_an_entry_has_been_set)
{
    struct rig *rig = with_data();
    uint64_t value = 0;
    rig->hart->privilege = CPU_USER;
    ck_assert_int_eq(cpu_access(rig->cpu, 0, ACCESS_LOAD, DATA + 4, 4, &value), CPU_DONE);
    struct cpu_hart before = *rig->hart;

    rig->hart->privilege = CPU_MACHINE;
    rig->hart->x[A0] = DATA >> 2;
    rig->hart->x[A2] = 0x11; // four bytes, readable
    RIG_CODE(rig, CODE, CSRW(CSR_PMPADDR0, A0), CSRW(CSR_PMPCFG0, A2), CSRW(CSR_PMPCFG0, ZERO));
    rig_run(rig, 2);
    rig->hart->privilege = CPU_USER;
    ck_assert_int_eq(cpu_access(rig->cpu, 0, ACCESS_LOAD, DATA, 4, &value), CPU_DONE);
    ck_assert_int_eq(cpu_access(rig->cpu, 0, ACCESS_LOAD, DATA + 4, 4, &value), CPU_TRAPPED);
    ck_assert_uint_eq(rig->trap.cause, CPU_LOAD_ACCESS_FAULT);
    rig_run(rig, 3);
    struct cpu_hart after = *rig->hart;
    after.privilege = CPU_USER;

    for (unsigned round = 0; round < 4; round++) {
        *rig->hart = round % 2 ? after : before;
        cpu_state_changed(rig->cpu);
        ck_assert_int_eq(cpu_access(rig->cpu, 0, ACCESS_LOAD, DATA, 4, &value),
                         round % 2 ? CPU_TRAPPED : CPU_DONE);
    }
    rig_destroy(rig);
}
END_TEST

TEST_MAIN("cpu-memory", each_line_is_asked_for_once_with_the_state_exact,
          an_empty_grant_is_asked_for_every_time, each_revocation_takes_back_just_what_it_names,
          revoking_the_running_code_counts_from_the_next_instruction,
          a_refused_instruction_has_no_effect_and_is_retried,
          devices_get_loads_and_stores_and_all_else_faults,
          a_reservation_is_lost_to_a_write_even_of_the_same_value, a_frame_may_move,
          pmp_binds_only_once_an_entry_has_been_set)
