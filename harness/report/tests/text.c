// Any bytes as safe text, and numbers as people write them.

#include "base/memory.h"
#include "base/random.h"
#include "base/tests/suite.h"
#include "report/escape.h"
#include "report/words.h"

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

TEST_MAIN("report text", any_bytes_become_valid_json_without_controls,
          markup_keeps_good_text_and_defuses_the_rest, times_are_read_as_people_write_them)
