// Binding files, on a copy of the example whose mmap is not the usual one.
#define COPY_NAME "binding"
#include "backends/image/tests/rig.h"

#define BINDING BUILD_ROOT "/scratch/binding.ini"
#define MAPS                                                                                       \
    TRACE("p0 open file0 r\np0 mmap MAP0 0x2000 r private file0 0 => ok\np0 load MAP0+0x1000 => "  \
          "0x41\n")

// Its call is `mapfile`, and takes a count of pages first.
static void make_tree(void)
{
    copy_make();
    copy_edit("kernel/syscall.h", "SYS_mmap", "SYS_mapfile");
    copy_edit("kernel/syscall.c", "case SYS_mmap", "case SYS_mapfile");
    copy_edit("kernel/syscall.c", "[SYS_mmap]", "[SYS_mapfile]");
    copy_edit("user/usys.S", "SYS_mmap", "SYS_mapfile");
    copy_edit("kernel/mmap.c", "length = registers->a1;", "length = registers->a0 * PGSIZE;");
}

static enum launch_status describe(const char *text, size_t size, char **path, struct text *error)
{
    ck_assert(file_write(BINDING, text, size, error));
    return description_make(&(struct launch_request){.folder = COPY_FOLDER, .binding = BINDING},
                            path, error);
}

static struct runner *open_with(const char *text, size_t size)
{
    struct text error = {0};
    char *path;
    ck_assert_msg(describe(text, size, &path, &error) == LAUNCH_READY, "%s", text_string(&error));
    struct runner *runner = run_open(path, CHECKS_STEP, &error);
    ck_assert(runner);
    free(path);
    return runner;
}

#define OPEN_WITH(text) open_with(text, sizeof(text) - 1)

START_TEST(an_unknown_call_is_named_with_lines_to_start_from_and_then_bound)
{
    make_tree();
    struct runner *runner = OPEN_WITH("");
    assert_mentions(rig_boot(runner)->unchecked, "not exercised: mapfile");
    assert_mentions(rig_boot(runner)->binding_advice,
                    "[mmap]\ncall = mapfile\narguments = 0, length,");
    run_close(runner);

    runner = OPEN_WITH("[mmap]\ncall = mapfile\n");
    assert_mentions(rig_boot(runner)->unchecked, "binding.ini:1, as a trial of it did not");
    run_close(runner);

    runner = OPEN_WITH(
        "\xef\xbb\xbf; from Windows\r\n[MMAP]\r\n  Call = \"MapFile\" # its name\r\n"
        "  arguments = pages, 0, protection, flags, descriptor, offset\r\nread = PROT_READ\r\n");
    rig_pass(runner, MAPS);
    assert_mentions(rig_boot(runner)->detected,
                    "mapfile, munmap; mappings are checked against the usual assignment");
}
END_TEST

START_TEST(a_mistake_has_its_line_and_its_cause)
{
    static const char *const cases[][2] = {
        {"call = mapfile\n", ":1: 'call' must come after a section"},
        {"\n[map]\n", ":2: there is no section [map]"},
        {"[mmap]\n", ":1: the tree has no system call 'mmap'"},
        {"[munmap]\ncall\n", ":2: expected [SECTION] or KEY = VALUE"},
        {"[munmap]\ncolour = 1\n", ":2: [munmap] has no key 'colour'"},
        {"[munmap]\narguments = address, size\n", ":2: 'size' is no number"},
        {"[munmap]\narguments = address,, 1\n", ":2: a value is missing"},
        {"[munmap]\narguments = length\n", ":1: the arguments of [munmap] must have 'address'"},
        {"[munmap]\narguments = address, 1, 2, 3, 4, 5, 6\n", ":2: a call has at most 6"},
        {"[munmap]\nerrors = none\n", ":2: expected negative or zero"},
        {"[munmap]\ncall = 1\ncall = 2\n", ":3: this section has 'call' twice"},
        {"[munmap]\n[munmap]\n", ":2: there is a section [munmap] already"},
        {"[kernel]\nposix = maybe\n", ":2: expected no or yes"},
    };
    make_tree();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct text error = {0};
        char *path;
        ck_assert_int_eq(describe(cases[i][0], strlen(cases[i][0]), &path, &error),
                         LAUNCH_BAD_BINDING);
        assert_mentions(text_string(&error), BINDING);
        assert_mentions(text_string(&error), cases[i][1]);
        text_free(&error);
    }
}
END_TEST

TEST_MAIN("binding", an_unknown_call_is_named_with_lines_to_start_from_and_then_bound,
          a_mistake_has_its_line_and_its_cause)
