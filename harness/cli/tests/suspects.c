// Whom a finding blames, and how plain its trace is.
#include "tests/drive.h"

#include <string.h>

static void seed(const char *kernel, const char *bug)
{
    drive_begin();
    drive_expect(drive_start(WORDS("cp", "-R", text_format(SOURCE_ROOT "/%s", kernel), "kernel")),
                 0);
    drive_expect(drive_start(WORDS("patch", "-d", "kernel", "-p1", "-i",
                                   text_format(SOURCE_ROOT "/ci/faults/%s.patch", bug))),
                 0);
}

static const json_t *replay(const char *trace, const char *flag)
{
    char *path = text_format(SOURCE_ROOT "/crash_repro/%s.trace", trace);
    return drive_first(drive_json(RUN(1, "replay", "--kernel=kernel", AUTO, flag, "--json", path)),
                       "findings");
}

static const char *line_of(const json_t *place)
{
    return field_text(json_array_get(json_object_get(place, "source"), 1), "text");
}

static const json_t *clue(const json_t *finding, const char *label)
{
    FIELD_EACH(found, finding, "clues")
        if (strcmp(field_text(found, "label"), label) == 0)
            return found;
    ck_abort_msg("there is no clue \"%s\"", label);
    return NULL;
}

START_TEST(a_wrong_condition_is_found_far_from_the_harm)
{
    seed("core", "core/last-mapping-keeps-file");
    const json_t *finding = replay("last-mapping-keeps-file", "--backend=host");
    const json_t *suspect = drive_first(finding, "suspects");
    ck_assert_str_eq(field_text(finding, "function"), "space_munmap");
    ck_assert_str_eq(field_text(suspect, "function"), "vm_file_detach");
    ASSERT_HAS(line_of(suspect), "if (is_last && !file->operations->read)");
    ASSERT_HAS(field_text(suspect, "label"), "the other way");
}
END_TEST

START_TEST(so_is_one_in_an_image)
{
    seed("harness/examples/xv6-style", "xv6-image/swap-fork-skips-evicted-pages");
    const json_t *suspect = drive_first(
        replay("xv6-image/swap-fork-skips-evicted-pages", "--run=make qemu VARIANTS=swap"),
        "suspects");
    ck_assert_str_eq(field_text(suspect, "function"), "copy_range");
    ASSERT_HAS(field_text(suspect, "label"), "the other way");
}
END_TEST

// Just before the switch, the hart reads the count for an assertion.
START_TEST(a_race_is_told_by_the_accesses_that_do_the_harm)
{
    seed("core", "core/no-lock-in-kshare");
    const json_t *finding = replay("no-lock-in-kshare", "--backend=host");
    ck_assert_str_eq(field_text(finding, "function"), "kshare");
    ASSERT_HAS(line_of(clue(finding, "the first then wrote in")), " += 1;");
    ck_assert_str_eq(field_text(clue(finding, "another wrote in"), "function"), "kfree");
    ASSERT_HAS(field_text(finding, "title"), "after a race of kshare with kfree");
}
END_TEST

// The stack's guard is closed later, in the same table.
START_TEST(an_entry_is_mapped_by_its_own_writer)
{
    seed("harness/examples/xv6-style", "xv6/copyout-writes-text");
    const json_t *finding = replay("xv6/copyout-writes-text", "--backend=host");
    ck_assert_str_eq(field_text(clue(finding, "mapped by"), "function"), "add_page");
}
END_TEST

START_TEST(a_ports_own_code_is_not_blamed)
{
    seed("harness/examples/port", "port/table-not-cleared");
    const json_t *finding = replay("port/table-not-cleared", "--backend=host");
    ck_assert_str_eq(field_text(finding, "function"), "space_map");
    ck_assert_uint_eq(field_count(finding, "suspects"), 3);
    FIELD_EACH(suspect, finding, "suspects")
        ck_assert_str_ne(field_text(suspect, "file"), "port.c");
}
END_TEST

static const char *shrunk(const char *steps)
{
    drive_write("a.trace", text_format("vmfuzz-trace 1\n%s", steps));
    RUN(1, "shrink", "--kernel=kernel", "a.trace", "--out=b.trace");
    return drive_read("b.trace");
}

START_TEST(a_shrunk_trace_grows_by_a_number_of_bytes)
{
    seed("core", "core/lazy-frame-not-zeroed");
    ASSERT_HAS(shrunk("p0 sbrk TEXT+0x4400 lazy\np0 load HEAP\n"), "\np0 sbrk 1 lazy\n");
}
END_TEST

START_TEST(a_shrunk_trace_lets_the_process_keep_its_program)
{
    seed("core", "core/lazy-frame-not-zeroed");
    const char *text = shrunk("p0 sbrk TEXT\np0 sbrk 0x1000 lazy\np0 load TEXT\n");
    ASSERT_HAS(text, "\np0 sbrk 1 lazy\n");
    ASSERT_LACKS(text, "sbrk -");
    ASSERT_LACKS(text, "sbrk TEXT");
}
END_TEST

TEST_MAIN("suspects", a_wrong_condition_is_found_far_from_the_harm, so_is_one_in_an_image,
          a_race_is_told_by_the_accesses_that_do_the_harm, an_entry_is_mapped_by_its_own_writer,
          a_ports_own_code_is_not_blamed, a_shrunk_trace_grows_by_a_number_of_bytes,
          a_shrunk_trace_lets_the_process_keep_its_program)
