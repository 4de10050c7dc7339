// vmfuzz class, on folders as students hand them in.
#include "tests/drive.h"

#include <string.h>
#include <unistd.h>

#define CLASS "class", "trees", "--seed=1", "--first", "--cases=20"

static void shell(const char *script)
{
    drive_expect(drive_start(WORDS("sh", "-ec", script, "sh", BUGGY_KERNEL, SOURCE_ROOT)), 0);
}

static const json_t *row_of(const json_t *class, const char *name)
{
    FIELD_EACH(row, class, "campaigns")
        if (strcmp(field_text(row, "name"), name) == 0)
            return row;
    ck_abort_msg("there is no row for %s", name);
    return NULL;
}

START_TEST(each_submission_gets_a_row_and_only_changes_run_again)
{
    drive_begin();
    shell("mkdir -p trees/monday/ana/deep/er trees/monday/empty 'trees/=1+1' trees/__MACOSX\n"
          "cp \"$2\"/core/*.[ch] trees/monday/ana/deep/er\n"
          "cp -R \"$1\" lab && patch -d lab -p1 <\"$2\"/ci/faults/core/user-reads-trapframe.patch\n"
          "tar czf trees/monday/ben.tar.gz lab\n"
          "cp \"$1\"/* 'trees/=1+1' && echo '#error not finished' >>'trees/=1+1/vm.c'\n"
          "echo nonsense >trees/torn.zip\n");
    const char *table = RUN(2, CLASS, "--csv=marks.csv")->output.bytes;
    ASSERT_HAS(table, "monday-ana    clean\n");
    ASSERT_HAS(table, "monday-ben    findings      layout 1");
    ASSERT_HAS(table, "error: not finished\n");
    ASSERT_HAS(table, "it holds no kernel");
    ASSERT_HAS(table, "cannot unpack torn.zip");
    ASSERT_LACKS(table, "MACOSX");
    ASSERT_HAS(drive_read("marks.csv"), "\r\n\"'=1+1\",\"inconclusive\",0,");
    ASSERT_HAS(drive_read("marks.csv"), "\r\n\"monday-ben\",\"findings\",1,");
    ASSERT_HAS(drive_read("vmfuzz-class/report.html"), "layout/trap-pages");

    shell("rm -r 'trees/=1+1' trees/torn.zip trees/monday/empty\n"
          "echo '#error broken since' >>trees/monday/ana/deep/er/vm.c\n");
    struct command_run *again = RUN(2, CLASS, "--json");
    ASSERT_HAS(again->errors.bytes, "monday-ben: 1 finding, as before");
    ASSERT_HAS(field_text(row_of(drive_json(again), "monday-ana"), "error"), "broken since");
}
END_TEST

START_TEST(an_archive_stays_in_its_own_folder)
{
    drive_begin();
    shell("mkdir trees one && echo x >stray && ln -s \"$1\" one/lab\n"
          "tar cPf trees/climbs.tar --transform 's,^,../../../escaped-,' stray\n"
          "tar cf trees/links.tar -C one lab\n");
    json_t *class = drive_json(RUN(2, CLASS, "--json"));
    ASSERT_HAS(field_text(row_of(class, "climbs"), "error"), "cannot unpack");
    ASSERT_HAS(field_text(row_of(class, "links"), "error"), "outside the submission");
    ck_assert(!file_exists("escaped-stray"));
}
END_TEST

START_TEST(a_build_that_hangs_meets_the_limit)
{
    drive_begin();
    shell(
        "mkdir -p trees/slow && printf 'X := $(shell sleep 999)\\nqemu:\\n' >trees/slow/Makefile");
    json_t *class = drive_json(RUN(2, CLASS, IMAGE, "--limit=1s", "--json"));
    ASSERT_HAS(field_text(row_of(class, "slow"), "error"), "passed the limit");
}
END_TEST

START_TEST(a_makefile_writes_outside_only_if_the_run_says_that_it_is_not_confined)
{
    drive_begin();
    shell("mkdir -p trees/nosy\n"
          "printf 'X := $(shell touch \"%s/trace\")\\nqemu:\\n' \"$PWD\" >trees/nosy/Makefile");
    struct command_run *run = RUN(2, CLASS, IMAGE, "--json");
    bool is_confined = field_flag(drive_json(run), "confined");
    ASSERT_HAS(run->errors.bytes, is_confined ? "is confined by bubblewrap" : "NOT confined");
    ck_assert(file_exists("trace") != is_confined);

    shell("mkdir bin && printf '#!/bin/sh\\necho no namespaces; exit 1\\n' >bin/bwrap\n"
          "chmod +x bin/bwrap");
    char *here = getcwd(NULL, 0), *path = text_format("%s/bin:%s", here, getenv("PATH"));
    setenv("PATH", path, 1);
    ASSERT_HAS(RUN(2, CLASS, IMAGE)->errors.bytes,
               "NOT confined, and run with your rights: no namespaces");
    ck_assert(file_exists("trace"));
    free(path);
    free(here);
}
END_TEST

START_TEST(a_folder_without_submissions_is_an_error)
{
    drive_begin();
    ASSERT_HAS(RUN(2, CLASS)->errors.bytes, "No such file");
    shell("mkdir trees");
    ASSERT_HAS(RUN(2, CLASS)->errors.bytes, "holds no folder and no archive");
}
END_TEST

TEST_MAIN("class", each_submission_gets_a_row_and_only_changes_run_again,
          an_archive_stays_in_its_own_folder, a_build_that_hangs_meets_the_limit,
          a_makefile_writes_outside_only_if_the_run_says_that_it_is_not_confined,
          a_folder_without_submissions_is_an_error)
