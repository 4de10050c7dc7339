#include "tests/drive.h"

static const char *output_of(const struct command_run *run)
{
    return text_string(&run->output);
}

START_TEST(explain_shows_changes_walks_and_spaces)
{
    drive_begin();
    drive_write(
        "a.trace",
        "vmfuzz-trace 1\np0 fork p1 repeat=2\np1 store DATA 7\np1 load DATA\np2 store TEXT 1\n");
    const char *output = output_of(RUN(0, "explain", "a.trace"));
    ASSERT_HAS(output, "  1  p0 fork p1 repeat=2: ok\n");
    ASSERT_HAS(output, "p2 begins\n");
    ASSERT_HAS(output, "now shared: ");
    ASSERT_HAS(output,
               "the walk for a store by p1 at 0x1000, before the step:\n       level 2: table ");
    ASSERT_HAS(output, "it faults: the page is not writable\n       p1 - 0x1000 -> ");
    ASSERT_HAS(output, "p1 load DATA: ok, 0x07\n");
    ASSERT_HAS(output, "p2 is gone\n       no longer shared: ");
    ASSERT_HAS(output, "freed: ");
    ASSERT_HAS(output, "p1 at the end:\nvaddr            paddr            size             attr\n");
    ASSERT_LACKS(output, "p2 at the end");
}
END_TEST

START_TEST(explain_ends_with_the_finding)
{
    drive_begin();
    drive_write("a.trace", SEEDED_TRACE);
    const char *output = output_of(RUN(1, "explain", BUGGY, "a.trace"));
    ASSERT_HAS(output, "p1 copyout DATA 1 0x42: " SEEDED_RULE "\n");
    ASSERT_HAS(output, "by p0 at 0x1000, after the step:");
    ASSERT_HAS(output, "FINDING " SEEDED_RULE);
    json_t *json = drive_json(RUN(1, "explain", "--json", BUGGY, "a.trace"));
    ck_assert_uint_eq(json_array_size(json_object_get(json, "steps")), 7);
    ck_assert_uint_eq(json_object_size(json_object_get(json, "spaces")), 2);
    ck_assert_uint_eq(json_array_size(json_object_get(json, "findings")), 1);
}
END_TEST

START_TEST(decode_gives_the_worked_values)
{
    drive_begin();
    const char *output =
        output_of(RUN(0, "decode", "address", "0x40_0123_45ab", "0000003ffffff000"));
    ASSERT_HAS(output, "indices 256, 9, 52 (from level 2 down); offset 0x5ab\n  not canonical");
    ASSERT_HAS(output, "indices 255, 511, 511");
    output = output_of(RUN(0, "decode", "--mode", "sv32", "satp", "0x80080253", "PTE", "0x20095001",
                           "0x2008004f"));
    ASSERT_HAS(output, "paging on (sv32), ASID 0, root at 0x80253000");
    ASSERT_HAS(output, "pointer to 0x80254000");
    ASSERT_HAS(output, "leaf for 0x80200000, rwx--a-");
}
END_TEST

START_TEST(decode_names_mistakes)
{
    drive_begin();
    ASSERT_HAS(output_of(RUN(0, "decode", "satp", "0x87fff")), "no mode");
    ASSERT_HAS(output_of(RUN(0, "decode", "satp", "0x8000000087fff000")), "looks like an address");
    ASSERT_HAS(output_of(RUN(0, "decode", "entry", "0x20040015")), "W without R");
    ASSERT_HAS(RUN(2, "decode", "address", "0xfg")->errors.bytes, "not a number");
    ASSERT_HAS(RUN(2, "decode", "--mode=sv32", "0x100000000")->errors.bytes, "32 bits");
    ASSERT_HAS(RUN(2, "decode", "satp")->errors.bytes, "a value must follow");
    json_t *json = drive_json(RUN(0, "decode", "--json", "1"));
    ck_assert_uint_eq(json_array_size(json_object_get(json, "values")), 3);
}
END_TEST

TEST_MAIN("explain", explain_shows_changes_walks_and_spaces, explain_ends_with_the_finding,
          decode_gives_the_worked_values, decode_names_mistakes)
