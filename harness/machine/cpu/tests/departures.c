// Where QEMU 7.2 differs, the comparison with it says nothing, so these follow the specification.
#include "base/tests/suite.h"
#include "machine/cpu/tests/rig.h"

START_TEST(interrupts_are_taken_in_order_of_urgency)
{
    static const enum cpu_interrupt order[] = {
        CPU_MACHINE_EXTERNAL,    CPU_MACHINE_SOFTWARE,    CPU_MACHINE_TIMER,
        CPU_SUPERVISOR_EXTERNAL, CPU_SUPERVISOR_SOFTWARE, CPU_SUPERVISOR_TIMER,
    };
    struct rig *rig = rig_create((struct cpu_options){0});
    rig->hart->mie = rig->hart->mip = 0xaaa;
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        rig->hart->privilege = CPU_USER;
        ck_assert(cpu_take_interrupt(rig->cpu, 0));
        ck_assert_uint_eq(rig->trap.cause, order[i]);
        rig->hart->mip &= ~(UINT64_C(1) << order[i]);
    }
    rig_destroy(rig);
}
END_TEST

// Runs the instruction with a0 and a1 as given. Returns a0.
static uint64_t run_one(struct rig *rig, uint32_t instruction, uint64_t a0, uint64_t a1)
{
    RIG_CODE(rig, CODE, instruction);
    rig->hart->x[A0] = a0;
    rig->hart->x[A1] = a1;
    rig_run(rig, 1);
    return rig->hart->x[A0];
}

static uint64_t kept(struct rig *rig, unsigned csr, uint64_t value)
{
    run_one(rig, CSRW(csr, A0), value, 0);
    return run_one(rig, CSRR(A0, csr), 0, 0);
}

START_TEST(csrs_keep_only_legal_values)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    ck_assert_uint_eq(kept(rig, CSR_MEPC, 0x1235), 0x1234);
    ck_assert_uint_eq(kept(rig, CSR_MIE, UINT64_MAX), 0xaaa);
    ck_assert_uint_eq(kept(rig, CSR_MEDELEG, UINT64_MAX), 0xb3ff);
    ck_assert_uint_eq(kept(rig, CSR_MSTATUS, 0x300000e00), 0xa00000800);
    ck_assert_uint_eq(kept(rig, CSR_MSTATUS, 2 << CPU_STATUS_MPP_SHIFT), 0xa00000800);
    ck_assert_uint_eq(kept(rig, CSR_PMPCFG0, 0x0362), 0x0300);
    ck_assert_uint_eq(kept(rig, CSR_PMPADDR0, UINT64_MAX), 0x3fffffffffffff);
    ck_assert_uint_eq(kept(rig, CSR_MINSTRET, 1000), 1000);
    rig_destroy(rig);
}
END_TEST

START_TEST(leaving_machine_mode_clears_mprv)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    rig->hart->mstatus = CPU_STATUS_MPRV | CPU_STATUS_MPP;
    run_one(rig, MRET, 0, 0);
    ck_assert(rig->hart->mstatus & CPU_STATUS_MPRV);
    run_one(rig, MRET, 0, 0);
    ck_assert(rig->hart->privilege == CPU_USER && !(rig->hart->mstatus & CPU_STATUS_MPRV));
    rig_destroy(rig);
}
END_TEST

START_TEST(a_new_flag_makes_the_float_state_dirty)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    rig->hart->mstatus = 2 << 13;
    run_one(rig, type_i(0x53, 1, A0, 0, 0xa00), 0, 0); // flt.s of a value that is not boxed
    ck_assert_uint_eq(rig->hart->fcsr, 0x10);
    ck_assert_uint_eq(rig->hart->mstatus, CPU_STATUS_FS);
    rig_destroy(rig);
}
END_TEST

START_TEST(ctzw_sees_only_the_low_word)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    ck_assert_uint_eq(run_one(rig, type_i(0x1b, 1, A0, A0, 0x601), UINT64_C(1) << 63, 0), 32);
    rig_destroy(rig);
}
END_TEST

START_TEST(a_failing_sc_still_faults)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    run_one(rig, SC_D(A0, A0, A1), 0, DATA + 4);
    ck_assert_uint_eq(rig->trap.cause, CPU_STORE_MISALIGNED);
    run_one(rig, SC_D(A0, A0, A1), 0, NOWHERE);
    ck_assert_uint_eq(rig->trap.cause, CPU_STORE_ACCESS_FAULT);
    rig_destroy(rig);
}
END_TEST

START_TEST(pmp_sees_every_byte_of_every_access)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    kept(rig, CSR_PMPADDR0, (DATA + 8) / 4);
    kept(rig, CSR_PMPCFG0, 0x90); // four bytes, locked, with no rights
    for (unsigned offset = 0; offset < 16; offset++) {
        rig->traps = 0;
        run_one(rig, LD(A0, 0, A1), 0, DATA + offset);
        ck_assert_uint_eq(rig->traps, offset > 0 && offset < 12);
    }
    rig_destroy(rig);
}
END_TEST

START_TEST(pmp_guards_walks_and_updates)
{
    for (unsigned is_readable = 0; is_readable < 2; is_readable++) {
        struct rig *rig = rig_create((struct cpu_options){0});
        rig_page(rig, MODE_SV39);
        uint64_t leaf = rig_map(rig, PAGE, DATA, READ_WRITE - ENTRY_D), value = 0;
        rig->hart->pmp = (struct cpu_pmp){{leaf / 4, UINT32_MAX}, {0x18 | is_readable, 0x0f}, true};
        cpu_state_changed(rig->cpu);
        cpu_access(rig->cpu, 0, is_readable ? ACCESS_STORE : ACCESS_LOAD, PAGE, 8, &value);
        ck_assert_uint_eq(rig->trap.cause,
                          is_readable ? CPU_STORE_ACCESS_FAULT : CPU_LOAD_ACCESS_FAULT);
        ck_assert_uint_eq(rig_get(rig, leaf) & ENTRY_D, 0);
        rig_destroy(rig);
    }
}
END_TEST

TEST_MAIN("cpu-departures", interrupts_are_taken_in_order_of_urgency, csrs_keep_only_legal_values,
          leaving_machine_mode_clears_mprv, a_new_flag_makes_the_float_state_dirty,
          ctzw_sees_only_the_low_word, a_failing_sc_still_faults,
          pmp_sees_every_byte_of_every_access, pmp_guards_walks_and_updates)
