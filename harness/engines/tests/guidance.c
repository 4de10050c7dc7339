// Bugs that only a search which listens to the kernel finds. Seeds and counts of cases decide the
// outcome, and no clock does.

#include "tests/drive.h"

#include <string.h>

#define FUZZ                                                                                       \
    "fuzz", "--kernel", "kernel", "--seed", "1", "--jobs", "1", "--no-corpus", "--first", "--json"

static void begin_with(const char *file, const char *function, const char *statements)
{
    drive_begin();
    setenv("VMFUZZ_NO_SUSPECTS", "1", 1);
    drive_copy_core("kernel");
    drive_edit(file, function, statements);
}

// The shrunk trace of the panic.
static const char *find(const char *engine)
{
    json_t *summary = drive_json(RUN(1, FUZZ, "--engine", engine, "--cases", "60000"));
    const json_t *record = drive_first(summary, "findings");
    ck_assert_str_eq(field_text(record, "rule"), "liveness/panic");
    return drive_read(field_text(record, "trace"));
}

START_TEST(one_exact_number_of_pages_is_worked_out_under_both_engines)
{
    begin_with("kernel/space.c", "space_sbrk",
               "if (change / 4096 == 0x1d35 && lazy) hw_panic(\"that size\");");
    RUN(0, FUZZ, "--engine", "random", "--cases", "3000", "--out", "unguided");
    const char *trace = find("libfuzzer");
    ASSERT_HAS(trace, "p0 sbrk 0x1d35000 lazy\n");
    folder_remove("vmfuzz-out");
    find("afl");
}
END_TEST

// In Sv48 the pages of mappings lie where the host has its own pointers.
START_TEST(one_exact_address_is_reached_although_others_look_like_the_hosts)
{
    begin_with("kernel/access.c", "make_private",
               "if (page.value == 0x5c3000) hw_panic(\"that page\");");
    json_t *summary = drive_json(RUN(1, FUZZ, "--mode", "sv48", "--cases", "20000"));
    ck_assert_str_eq(field_text(drive_first(summary, "findings"), "rule"), "liveness/panic");
}
END_TEST

START_TEST(a_word_that_the_kernel_looks_for_is_written_into_a_page)
{
    begin_with("kernel/kalloc.c", "kfree",
               "zone_of(frame); references_of(zone_of(frame), frame);\n"
               "if (*(uint32_t *)frame_pointer(frame) == 0x5eed1e55) hw_panic(\"marked\");");
    const char *trace = find("libfuzzer");
    ASSERT_HAS(trace, " 0x5e\n");
    ASSERT_HAS(trace, " 0xed\n");
}
END_TEST

// Only an atomic operation changes the count. That too must be undone after each case.
START_TEST(a_loop_runs_until_a_count_comes_to_its_limit)
{
    begin_with("kernel/space.c", "space_fork",
               "static unsigned forks;\n"
               "if (__atomic_add_fetch(&forks, 1, __ATOMIC_RELAXED) == 2500) hw_panic(\"many\");");
    const char *trace = find("libfuzzer");
    ASSERT_HAS(trace, " rounds=");
    drive_write("a.trace", "vmfuzz-trace 1\np0 fork p1 rounds=1000\np1 exit rounds=1000\n");
    RUN(0, "replay", "--kernel", "kernel", "--repeat", "3", "a.trace");
}
END_TEST

TEST_MAIN("guidance", one_exact_number_of_pages_is_worked_out_under_both_engines,
          one_exact_address_is_reached_although_others_look_like_the_hosts,
          a_word_that_the_kernel_looks_for_is_written_into_a_page,
          a_loop_runs_until_a_count_comes_to_its_limit)
