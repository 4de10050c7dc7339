// Paging, and that cached code and translations follow memory and are kept when they can be.
#include "base/tests/suite.h"
#include "machine/cpu/state.h"
#include "machine/cpu/tests/rig.h"

#include <string.h>

// PAGE maps DATA, which holds 1, and OTHER_DATA holds 2. a1 is PAGE.
static struct rig *paged(enum paging_mode mode, uint64_t *leaf)
{
    struct rig *rig = rig_create((struct cpu_options){.xlen = mode == MODE_SV32 ? 32 : 64});
    rig_page(rig, mode);
    *leaf = rig_map(rig, PAGE, DATA, READ_WRITE);
    rig_set(rig, DATA, 1);
    rig_set(rig, OTHER_DATA, 2);
    rig->hart->x[A1] = PAGE;
    return rig;
}

// Runs a load from PAGE, a store of `entry` to a physical address, and the load again.
static void store_between_loads(struct rig *rig, uint64_t place, uint64_t entry)
{
    rig_map(rig, PAGE + FRAME_SIZE, frame_down(place), READ_WRITE);
    rig->hart->x[T0] = PAGE + FRAME_SIZE + frame_offset(place);
    rig->hart->x[T1] = entry;
    rig->hart->x[T2] = (uint32_t)rig_get(rig, place);
    RIG_CODE(rig, CODE, SW(T2, 0, T0), LW(A0, 0, A1), SW(T1, 0, T0), LW(A2, 0, A1), WFI);
    rig_run(rig, 100);
    ck_assert_uint_eq(rig->hart->x[A0], 1);
}

START_TEST(a_store_to_a_leaf_counts_at_once_in_every_mode)
{
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++) {
        uint64_t leaf;
        struct rig *rig = paged(mode, &leaf);
        store_between_loads(rig, leaf, rig_entry(OTHER_DATA, READ_WRITE));
        ck_assert_uint_eq(rig->hart->x[A2], 2);
        ck_assert_uint_eq(rig->translations, 4); // the code and the table stayed cached
        ck_assert_uint_eq(rig->translation.depth, geometry_of(mode)->levels);
        rig_destroy(rig);
    }
}
END_TEST

START_TEST(only_a_translation_that_is_cached_and_true_is_recalled)
{
    uint64_t leaf, physical = 0, value = 0;
    struct rig *rig = paged(MODE_SV39, &leaf);
    ck_assert(!cpu_recall(rig->cpu, 0, PAGE, ACCESS_LOAD, &physical));
    cpu_access(rig->cpu, 0, ACCESS_LOAD, PAGE, 4, &value);
    ck_assert(cpu_recall(rig->cpu, 0, PAGE + 5, ACCESS_LOAD, &physical));
    ck_assert_uint_eq(physical, DATA + 5);
    ck_assert(!cpu_recall(rig->cpu, 0, PAGE, ACCESS_STORE, &physical));
    ck_assert(!cpu_recall(rig->cpu, 1, PAGE, ACCESS_LOAD, &physical));
    rig->hart->privilege = CPU_USER;
    ck_assert(!cpu_recall(rig->cpu, 0, PAGE, ACCESS_LOAD, &physical));
    rig->hart->privilege = CPU_SUPERVISOR;
    rig_set(rig, leaf, rig_entry(OTHER_DATA, READ_WRITE));
    ck_assert(!cpu_recall(rig->cpu, 0, PAGE, ACCESS_LOAD, &physical));
    rig_destroy(rig);
}
END_TEST

START_TEST(a_store_to_a_pointer_counts_at_once_in_every_mode)
{
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++) {
        uint64_t leaf;
        struct rig *rig = paged(mode, &leaf);
        uint64_t value = 0;
        cpu_access(rig->cpu, 0, ACCESS_LOAD, PAGE, 4, &value);
        store_between_loads(rig, rig->translation.path[rig->translation.depth - 2].address, 0);
        ck_assert_uint_eq(rig->trap.cause, CPU_LOAD_PAGE_FAULT);
        ck_assert_uint_eq(rig->trap.pc, CODE + 12);
        ck_assert_uint_eq(rig->trap.value, PAGE);
        ck_assert_int_eq(rig->trap.reason, MMU_INVALID);
        ck_assert_int_eq(rig->trap.from, CPU_SUPERVISOR);
        ck_assert_int_eq(rig->trap.to, CPU_MACHINE);
        rig_destroy(rig);
    }
}
END_TEST

START_TEST(the_owner_can_change_a_table_under_every_hart)
{
    uint64_t leaf, value = 0;
    struct rig *rig = paged(MODE_SV39, &leaf);
    *cpu_hart(rig->cpu, 1) = *rig->hart;
    cpu_state_changed(rig->cpu);
    for (unsigned round = 0; round < 4; round++) {
        rig_set(rig, leaf, rig_entry(round % 2 ? OTHER_DATA : DATA, READ_WRITE));
        for (unsigned hart = 0; hart < 2; hart++) {
            cpu_access(rig->cpu, hart, ACCESS_LOAD, PAGE, 8, &value);
            ck_assert_uint_eq(value, 1 + round % 2);
        }
    }
    rig_destroy(rig);
}
END_TEST

START_TEST(an_atomic_changes_a_leaf_wherever_it_is_cached)
{
    for (uint64_t address = PAGE; address < 8 << 20; address += 2 << 20) {
        uint64_t leaf;
        struct rig *rig = paged(MODE_SV39, &leaf);
        leaf = rig_map(rig, address, DATA, READ_WRITE);
        rig_map(rig, 0, frame_down(leaf), READ_WRITE);
        rig->hart->x[A1] = address;
        rig->hart->x[T0] = frame_offset(leaf);
        rig->hart->x[T1] = rig_entry(OTHER_DATA - DATA, 0);
        RIG_CODE(rig, CODE, AMOADD_D(ZERO, ZERO, T0), LD(A0, 0, A1), AMOADD_D(ZERO, T1, T0),
                 LD(A2, 0, A1), WFI);
        rig_run(rig, 100);
        ck_assert_uint_eq(rig->hart->x[A0], 1);
        ck_assert_uint_eq(rig->hart->x[A2], 2);
        rig_destroy(rig);
    }
}
END_TEST

static void remap_on_loads(struct rig *rig, const struct cpu_request *request)
{
    if (request->use == CPU_LOAD)
        rig_map(rig, PAGE, OTHER_DATA, READ_WRITE);
}

START_TEST(a_translation_that_a_callback_outdates_is_not_cached)
{
    uint64_t leaf;
    struct rig *rig = paged(MODE_SV39, &leaf);
    rig->on_question = remap_on_loads;
    RIG_CODE(rig, CODE, LD(A0, 0, A1), LD(A2, 0, A1), WFI);
    rig_run(rig, 100);
    ck_assert_uint_eq(rig->hart->x[A0], 1);
    ck_assert_uint_eq(rig->hart->x[A2], 2);
    rig_destroy(rig);
}
END_TEST

START_TEST(satp_writes_fences_and_restores_lose_nothing)
{
    uint64_t leaf;
    struct rig *rig = paged(MODE_SV39, &leaf);
    rig->hart->x[T0] = rig->hart->satp;
    rig_page(rig, MODE_SV39);
    rig_map(rig, PAGE, OTHER_DATA, READ_WRITE);
    rig->hart->x[T1] = rig->hart->satp;
    RIG_CODE(rig, CODE, CSRW(CSR_SATP, T0), SFENCE_VMA(ZERO, ZERO), LD(A0, 0, A1),
             CSRW(CSR_SATP, T1), FENCE_I, LD(A2, 0, A1), jal(ZERO, -24));
    const struct cpu_hart snapshot = *rig->hart;
    rig_run(rig, 70);
    size_t decoded = rig->cpu->arena_used;

    cpu_memory_changed(rig->cpu, CODE, TABLES - CODE);
    cpu_revoke_all(rig->cpu);
    *rig->hart = snapshot;
    cpu_state_changed(rig->cpu);
    rig_run(rig, 70);
    ck_assert_uint_eq(rig->hart->x[A0], 1);
    ck_assert_uint_eq(rig->hart->x[A2], 2);
    ck_assert_uint_eq(rig->translations, 4);
    ck_assert_uint_eq(rig->cpu->arena_used, decoded);

    cpu_forget_translations(rig->cpu, 0);
    rig_run(rig, 70);
    ck_assert_uint_eq(rig->translations, 8);
    rig_destroy(rig);
}
END_TEST

START_TEST(a_revoked_table_is_asked_for_again)
{
    uint64_t leaf, value = 0;
    struct rig *rig = paged(MODE_SV39, &leaf);
    cpu_access(rig->cpu, 0, ACCESS_LOAD, PAGE, 8, &value);
    rig->questions.count = 0;
    cpu_revoke_frame(rig->cpu, leaf);
    cpu_access(rig->cpu, 0, ACCESS_LOAD, PAGE, 8, &value);
    ck_assert_uint_eq(rig->questions.count, 1);
    ck_assert_uint_eq(rig_last(rig, CPU_WALK).request.physical, leaf);
    ck_assert_uint_eq(rig_last(rig, CPU_WALK).request.address, PAGE);
    rig_destroy(rig);
}
END_TEST

START_TEST(more_spaces_than_are_cached_stay_apart)
{
    uint64_t leaf, value = 0, satps[3 * CPU_VIEWS_PER_HART];
    struct rig *rig = paged(MODE_SV39, &leaf);
    for (size_t i = 0; i < COUNT_OF(satps); i++) {
        rig_page(rig, MODE_SV39);
        rig_map(rig, PAGE, OTHER_DATA + i * FRAME_SIZE, READ_WRITE);
        rig_set(rig, OTHER_DATA + i * FRAME_SIZE, i);
        satps[i] = rig->hart->satp;
    }
    for (size_t i = 0; i < 2 * COUNT_OF(satps); i++) {
        rig->hart->satp = satps[i % COUNT_OF(satps)];
        cpu_state_changed(rig->cpu);
        cpu_access(rig->cpu, 0, ACCESS_LOAD, PAGE, 8, &value);
        ck_assert_uint_eq(value, i % COUNT_OF(satps));
    }
    rig_destroy(rig);
}
END_TEST

START_TEST(sum_counts_from_the_next_instruction)
{
    uint64_t leaf;
    struct rig *rig = paged(MODE_SV39, &leaf);
    rig_map(rig, PAGE, DATA, READ_WRITE | ENTRY_U);
    rig->hart->x[T0] = CPU_STATUS_SUM;
    RIG_CODE(rig, CODE, CSRW(CSR_SSTATUS, T0), LD(A0, 0, A1), CSRW(CSR_SSTATUS, ZERO),
             LD(A0, 0, A1));
    rig_run(rig, 10);
    ck_assert_uint_eq(rig->trap.pc, CODE + 12);
    ck_assert_int_eq(rig->trap.reason, MMU_USER_PAGE);
    rig_destroy(rig);
}
END_TEST

START_TEST(a_and_d_are_set_or_trapped_on)
{
    for (unsigned traps = 0; traps < 2; traps++) {
        struct rig *rig = rig_create((struct cpu_options){.traps_on_clear = traps});
        rig_page(rig, MODE_SV39);
        uint64_t leaf = rig_map(rig, PAGE, DATA, READ_WRITE - ENTRY_D), value = 0;
        ck_assert_int_eq(cpu_access(rig->cpu, 0, ACCESS_LOAD, PAGE, 8, &value), CPU_DONE);
        cpu_access(rig->cpu, 0, ACCESS_STORE, PAGE, 8, &value);
        ck_assert_uint_eq(rig_get(rig, leaf) & ENTRY_D, traps ? 0 : ENTRY_D);
        ck_assert_int_eq(rig->trap.reason, traps ? MMU_DIRTY_CLEAR : MMU_OK);
        ck_assert_uint_eq(rig_last(rig, CPU_UPDATE).request.value,
                          traps ? 0 : rig_entry(DATA, READ_WRITE));
        rig_destroy(rig);
    }
}
END_TEST

START_TEST(a_store_to_code_counts_from_the_next_instruction)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    rig->hart->x[A1] = CODE;
    rig->hart->x[T0] = ADDI(A0, A0, 0);
    rig->hart->x[T1] = 1 << 20; // one more in the immediate
    RIG_CODE(rig, CODE, type_i(0x33, 0, T0, T0, T1), SW(T0, 8, A1), NOP, jal(ZERO, -12));
    rig_run(rig, 4 * 100);
    ck_assert_uint_eq(rig->hart->x[A0], 100 * 101 / 2);
    rig_destroy(rig);
}
END_TEST

START_TEST(data_beside_code_costs_no_decoding)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    rig->hart->x[A1] = CODE;
    RIG_CODE(rig, CODE, ADDI(A0, A0, 1), SD(A0, 16, A1), jal(ZERO, -8));
    rig_run(rig, 3);
    size_t decoded = rig->cpu->arena_used;
    rig_run(rig, 300);
    ck_assert_uint_eq(rig_get(rig, CODE + 16), 101);
    ck_assert_uint_eq(rig->cpu->arena_used, decoded);
    rig_destroy(rig);
}
END_TEST

START_TEST(an_instruction_can_span_two_pages)
{
    uint64_t leaf;
    struct rig *rig = paged(MODE_SV39, &leaf);
    const uint32_t add = ADDI(A0, ZERO, 77);
    rig_map(rig, PAGE, DATA, EXECUTABLE);
    rig_write(rig, DATA + FRAME_SIZE - 2, &add, 2);
    rig_set(rig, OTHER_DATA, (uint64_t)WFI << 16 | add >> 16);
    rig->hart->x[A1] = PAGE + FRAME_SIZE - 2;
    RIG_CODE(rig, CODE, JALR(ZERO, A1, 0));
    rig_run(rig, 10);
    ck_assert_uint_eq(rig->trap.cause, CPU_FETCH_PAGE_FAULT);
    ck_assert_uint_eq(rig->trap.pc, PAGE + FRAME_SIZE - 2);
    ck_assert_uint_eq(rig->trap.value, PAGE + FRAME_SIZE);

    rig_map(rig, PAGE + FRAME_SIZE, OTHER_DATA, EXECUTABLE);
    rig->hart->privilege = CPU_SUPERVISOR;
    rig_run(rig, 10);
    ck_assert_uint_eq(rig->hart->x[A0], 77);
    ck_assert_uint_eq(rig->traps, 1);
    rig_destroy(rig);
}
END_TEST

START_TEST(more_code_than_the_cache_holds_still_runs)
{
    struct rig *rig = rig_create((struct cpu_options){0});
    const uint16_t increment = 0x0505; // c.addi a0, 1
    for (size_t offset = 0; offset < RAM_SIZE; offset += sizeof increment)
        memcpy(rig->ram + offset, &increment, sizeof increment);
    rig_run(rig, RAM_SIZE / 2);
    rig_run(rig, RAM_SIZE / 4);
    ck_assert_uint_eq(rig->hart->x[A0], RAM_SIZE / 2 + RAM_SIZE / 4);
    rig_destroy(rig);
}
END_TEST

TEST_MAIN("cpu-caches", a_store_to_a_leaf_counts_at_once_in_every_mode,
          only_a_translation_that_is_cached_and_true_is_recalled,
          a_store_to_a_pointer_counts_at_once_in_every_mode,
          the_owner_can_change_a_table_under_every_hart,
          an_atomic_changes_a_leaf_wherever_it_is_cached,
          a_translation_that_a_callback_outdates_is_not_cached,
          satp_writes_fences_and_restores_lose_nothing, a_revoked_table_is_asked_for_again,
          more_spaces_than_are_cached_stay_apart, sum_counts_from_the_next_instruction,
          a_and_d_are_set_or_trapped_on, a_store_to_code_counts_from_the_next_instruction,
          data_beside_code_costs_no_decoding, an_instruction_can_span_two_pages,
          more_code_than_the_cache_holds_still_runs)
