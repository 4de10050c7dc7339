// The small parts of a campaign, each alone.

#include "base/tests/suite.h"
#include "campaign/board.h"
#include "campaign/escape.h"
#include "campaign/field.h"
#include "campaign/summary.h"
#include "campaign/words.h"
#include "engines/budget.h"

START_TEST(any_bytes_become_valid_json_without_controls)
{
    struct random random = {1};
    for (unsigned round = 0; round < 20000; round++) {
        char bytes[8] = "";
        for (size_t i = 0; i < sizeof bytes - 1; i++)
            bytes[i] = (char)(random_below(&random, 256) | (round % 2 ? 0x80 : 0));
        json_t *value = escape_json(bytes);
        if (!value || strpbrk(json_string_value(value), "\033\r\a\x7f"))
            ck_abort_msg("round %u", round);
        json_decref(value);
    }
}
END_TEST

START_TEST(markup_keeps_good_text_and_defuses_the_rest)
{
    struct text text = {0};
    escape_markup(&text, "é<'&\xc2\x9b\xed\xa0\x80\xc0\xaf😀\xe2\x82");
    ck_assert_str_eq(text_string(&text),
                     "é&#60;&#39;&#38;\\xc2\\x9b\\xed\\xa0\\x80\\xc0\\xaf😀\\xe2\\x82");
    text_free(&text);
}
END_TEST

START_TEST(times_are_read_as_people_write_them)
{
    static const struct {
        const char *text;
        double seconds; // 0 if it is refused
    } times[] = {{"90", 90}, {"1.5s", 1.5}, {"10m", 600}, {"8H", 28800}, {"1h30m", 5400},
                 {"", 0},    {"0s", 0},     {"-1", 0},    {"1h30", 0},   {"5ms", 0},
                 {"1e3", 0}, {"inf", 0},    {"0x10", 0},  {"3x", 0},     {"400d", 0}};
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        double seconds;
        bool read = words_read_duration(times[i].text, &seconds);
        ck_assert_msg((read ? seconds : 0) == times[i].seconds, "%s", times[i].text);
    }
}
END_TEST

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
    struct board *board = board_create(1);
    json_t *summary = json_pack("{s[]}", "timeline");
    for (unsigned tick = 0; tick < 100000; tick++) {
        char *reason = text_format("reason %u", tick);
        board_remark(board->slots, tick == 5000 ? REMARK_ERROR : REMARK_ABANDONED, reason);
        summary_add_point(summary, tick * (double)tick / 1000, board, false);
        free(reason);
    }
    summary_add_counts(summary, board);
    char *text = json_dumps(summary, 0);
    ck_assert_uint_lt(strlen(text), 50000);
    ck_assert_uint_gt(field_count(summary, "timeline"), 100);
    ck_assert_uint_eq(json_object_size(json_object_get(summary, "errors")), 1);
    free(text);
}
END_TEST

TEST_MAIN("campaign parts", any_bytes_become_valid_json_without_controls,
          markup_keeps_good_text_and_defuses_the_rest, times_are_read_as_people_write_them,
          packing_loses_nothing, each_size_of_case_gets_a_bounded_share_of_the_work,
          a_summary_stays_small_however_long_and_troubled_the_run)
