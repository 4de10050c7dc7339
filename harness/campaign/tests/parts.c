// The small parts of a campaign, each alone.

#include "base/tests/suite.h"
#include "campaign/counts.h"
#include "campaign/rota.h"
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
    for (enum size_class size = SIZE_TABLES; size < SIZE_COUNT; size++) {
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

// Runs a minute's campaign in which the image is ready after `build` seconds of the wall clock.
static struct rota simulate(unsigned cores, double build)
{
    const double tick = 0.02;
    struct rota rota = {.shared = shared_create(cores), .seconds = 60, .time_share = 1.0 / 3};
    rota.standings[BACKEND_HOST] = STANDING_READY;
    double fuzzed = 0;
    for (unsigned ticks = 0; fuzzed < rota.seconds; ticks++) {
        rota.standings[BACKEND_IMAGE] = ticks * tick < build ? STANDING_COMING : STANDING_READY;
        double elapsed = rota_is_waiting(&rota) ? 0 : tick;
        fuzzed += elapsed;
        rota_tend(&rota, elapsed);
        if (rota.running[BACKEND_HOST] + rota.running[BACKEND_IMAGE] != cores &&
            !rota_is_waiting(&rota))
            ck_abort_msg("a core is idle after %u ticks", ticks);
    }
    shared_destroy(rota.shared);
    return rota;
}

START_TEST(the_image_gets_a_third_of_the_time_however_long_its_build_takes)
{
    static const unsigned cores[] = {1, 2, 3, 16};
    static const double builds[] = {0, 10, 300};
    for (size_t i = 0; i < COUNT_OF(cores) * COUNT_OF(builds); i++) {
        unsigned count = cores[i % COUNT_OF(cores)];
        struct rota rota = simulate(count, builds[i / COUNT_OF(cores)]);
        ck_assert_double_eq_tol(rota.spent[BACKEND_IMAGE] / count, 20, 1);
    }
}
END_TEST

TEST_MAIN("campaign parts", the_image_gets_a_third_of_the_time_however_long_its_build_takes,
          packing_loses_nothing, each_size_of_case_gets_a_bounded_share_of_the_work,
          a_summary_stays_small_however_long_and_troubled_the_run)
