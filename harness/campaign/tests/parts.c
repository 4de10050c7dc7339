// The small parts of a campaign, each alone.

#include "base/tests/suite.h"
#include "campaign/counts.h"
#include "campaign/shared_memory.h"
#include "engines/budget.h"
#include "report/field.h"

START_TEST(packing_loses_nothing)
{
    static uint8_t bytes[PACKED_LIMIT];
    struct kernel_profile profile = {.options = {.mode = MODE_SV39, .harts = 4, .ram = 8 << 20},
                                     .process_operations = UINT64_MAX,
                                     .table_operations = UINT64_MAX,
                                     .maxva = UINT64_C(1) << 38,
                                     .has.any_machine = true};
    struct mutator mutator = {.random = {2}, .profile = &profile};
    struct trace trace = {.options = profile.options}, back = {0};
    struct text before = {0}, after = {0};
    for (unsigned round = 0; round < 300; round++) {
        mutate_trace(&mutator, &trace);
        size_t size = packed_write(&trace, ORIGIN_SEED, bytes, sizeof bytes);
        ck_assert_int_eq(packed_read(&back, bytes, size), ORIGIN_SEED);
        text_clear(&before);
        text_clear(&after);
        trace_print(&trace, &before);
        trace_print(&back, &after);
        ck_assert_str_eq(after.bytes, before.bytes);
        packed_read(&back, bytes, size - 1);
        ck_assert_uint_eq(back.steps.count, 0);
        ck_assert_uint_eq(packed_write(&trace, ORIGIN_SEED, bytes, size - 1), 0);
    }
}
END_TEST

START_TEST(each_size_of_case_gets_a_bounded_share_of_the_work)
{
    struct budget budget = {0};
    ck_assert_int_eq(budget_room(&budget), SIZE_SMALL);
    for (unsigned round = 0; round < 5000000; round++)
        budget_spend(&budget, budget_limit(budget_room(&budget)));
    for (enum size_class size = SIZE_MEDIUM; size < SIZE_COUNT; size++) {
        ck_assert_uint_gt(budget.spent[size], budget.spent[SIZE_SMALL] / 50);
        ck_assert_uint_lt(budget.spent[size], 2 * budget.spent[SIZE_SMALL]);
    }
}
END_TEST

START_TEST(a_summary_stays_small_however_long_and_troubled_the_run)
{
    struct shared_memory *shared = shared_create(1);
    json_t *summary = json_pack("{s[]}", "timeline");
    for (unsigned tick = 0; tick < 100000; tick++) {
        char *reason = text_format("reason %u", tick);
        shared_remark(shared->slots, tick == 5000 ? REMARK_ERROR : REMARK_ABANDONED, reason);
        counts_add_point(summary, tick * (double)tick / 1000, shared, false);
        free(reason);
    }
    counts_summarize(summary, shared);
    char *text = json_dumps(summary, 0);
    ck_assert_uint_lt(strlen(text), 50000);
    ck_assert_uint_gt(field_count(summary, "timeline"), 100);
    ck_assert_uint_eq(json_object_size(json_object_get(summary, "errors")), 1);
    free(text);
}
END_TEST

TEST_MAIN("campaign parts", packing_loses_nothing,
          each_size_of_case_gets_a_bounded_share_of_the_work,
          a_summary_stays_small_however_long_and_troubled_the_run)
