// Building in bad surroundings: a damaged or full cache, no home, and a Makefile that hangs.
#include "backends/host/compile/flags.h"
#include "backends/host/compile/make.h"
#include "tests/drive.h"

#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>

#define MINIMAL (SOURCE_ROOT "/harness/examples/port/minimal")

static void use_folder(const char *variable, const char *name)
{
    ck_assert(mkdir(name, 0700) == 0);
    char *path = realpath(name, NULL);
    setenv(variable, path, true);
    free(path);
}

START_TEST(a_truncated_cache_is_rebuilt)
{
    drive_begin();
    use_folder("XDG_CACHE_HOME", "cache");
    RUN(0, "replay", "--kernel", MINIMAL, ROUND);
    string_list files = {0};
    struct text error = {0};
    ck_assert(folder_list("cache/vmfuzz", &files, &error));
    ck_assert_uint_gt(files.count, 10);
    VECTOR_EACH(file, &files) {
        struct stat status;
        ck_assert(stat(*file, &status) == 0 && truncate(*file, status.st_size / 2) == 0);
    }
    RUN(0, "replay", "--kernel", MINIMAL, ROUND);
    strings_free(&files);
}

START_TEST(without_a_home_the_cache_is_among_the_temporary_files)
{
    drive_begin();
    unsetenv("XDG_CACHE_HOME");
    setenv("HOME", "/dev/null", true);
    use_folder("TMPDIR", "temporary");
    RUN(0, "replay", "--kernel", MINIMAL, ROUND);

    char *cache = text_format("temporary/vmfuzz-%u", geteuid());
    ck_assert(chmod(cache, 0777) == 0);
    ASSERT_HAS(RUN(2, "replay", "--kernel", MINIMAL, ROUND)->errors.bytes, "set XDG_CACHE_HOME");
    free(cache);
}

// A limit on the size of files fails a write as a full disk does.
START_TEST(a_cache_with_no_room_is_named_and_the_kernel_is_not_blamed)
{
    drive_begin();
    use_folder("XDG_CACHE_HOME", "cache");
    use_folder("TMPDIR", "temporary");
    signal(SIGXFSZ, SIG_IGN);
    ck_assert(setrlimit(RLIMIT_FSIZE, &(struct rlimit){8192, 8192}) == 0);
    const char *errors = RUN(2, "replay", "--kernel", MINIMAL, ROUND)->errors.bytes;
    ASSERT_HAS(errors, "cache/vmfuzz has no room");
    ASSERT_LACKS(errors, "Fix that");
}

static void write_hanging_tree(void)
{
    ck_assert(mkdir("tree", 0700) == 0 && mkdir("tree/kernel", 0700) == 0);
    char *here = realpath(".", NULL);
    char *makefile = text_format("X := $(shell sh -c 'echo $$$$ > \"%s/draft\"; mv \"%s/draft\" "
                                 "\"%s/child\"; exec sleep 999')",
                                 here, here, here);
    drive_write("tree/Makefile", makefile);
    free(makefile);
    free(here);
}

static bool child_has_ended(void)
{
    char *path = text_format("/proc/%ld/cmdline", strtol(drive_read("child"), NULL, 10));
    struct text line = {0}, ignored = {0};
    file_read(path, 4096, &line, &ignored);
    bool ended = line.length == 0;
    text_free(&line);
    text_free(&ignored);
    free(path);
    return ended;
}

START_TEST(a_makefile_that_hangs_is_named_with_what_it_waits_for)
{
    drive_begin();
    write_hanging_tree();
    struct text output = {0};
    for (int seconds = 1; seconds < 60 && !strstr(text_string(&output), "`sleep 999`");
         seconds *= 2)
        ck_assert_int_eq(make_ask("tree", NULL, seconds, &output), MAKE_STOPPED);
    ASSERT_HAS(text_string(&output), "the Makefile hangs");
    ASSERT_HAS(text_string(&output), "`sleep 999`");
    AWAIT(child_has_ended());
    text_free(&output);
}

START_TEST(an_interruption_ends_all_that_make_has_started)
{
    drive_begin();
    write_hanging_tree();
    struct command_run *run = START("fuzz", "--kernel", "tree");
    AWAIT(file_exists("child"));
    kill(run->process, SIGINT);
    ASSERT_LACKS(drive_finish(run)->errors.bytes, "hangs");
    ck_assert_int_ne(run->status, 0);
    AWAIT(child_has_ended());
}

static void expect_flags(const char *bytes, size_t length, const char *expected)
{
    string_list flags = {0};
    struct text joined = {0};
    flags_parse(bytes, length, &flags);
    VECTOR_EACH(flag, &flags)
        text_printf(&joined, "[%s]", *flag);
    ck_assert_str_eq(text_string(&joined), expected);
    strings_free(&flags);
    text_free(&joined);
}

#define EXPECT_FLAGS(literal, expected)                                                            \
    expect_flags((const char *)(literal), sizeof(literal) - sizeof((literal)[0]), expected)

START_TEST(flags_are_read_in_every_form_that_traces_are)
{
    EXPECT_FLAGS(u"\ufeff-DA=1\r\n# caf\u00e9\r\n-Ib c\r\n", "[-DA=1][-Ib c]");
    EXPECT_FLAGS(U"-DA=1\n-DB", "[-DA=1][-DB]");
    EXPECT_FLAGS("-DA=1\r-DB\r", "[-DA=1][-DB]");
    EXPECT_FLAGS("\u2013DA=\u201cx\u201d\u00a0\n-I\tb  # why\n", "[-DA=\"x\"][-I][b]");
    EXPECT_FLAGS("-Icaf\u00e9\n-Icaf\xe9\n-DA=\"a #b\"", "[-Icaf\u00e9][-Icaf\xe9][-DA=\"a #b\"]");
    EXPECT_FLAGS(u"-Icaf\u00e9", "[-Icaf\u00e9]");
}

TEST_MAIN("surroundings", a_truncated_cache_is_rebuilt,
          without_a_home_the_cache_is_among_the_temporary_files,
          a_cache_with_no_room_is_named_and_the_kernel_is_not_blamed,
          a_makefile_that_hangs_is_named_with_what_it_waits_for,
          an_interruption_ends_all_that_make_has_started,
          flags_are_read_in_every_form_that_traces_are)
