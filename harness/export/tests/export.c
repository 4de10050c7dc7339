// Exports the bugs that are seeded in the xv6-style example. That kernel has no folders to work in,
// so most programs are only compiled; their steps are replayed on it, with the bug and without.
#include "export/recording.h"
#include "tests/drive.h"

#include <signal.h>
#include <string.h>

#define EXAMPLE (SOURCE_ROOT "/harness/examples/xv6-style")
#define PORT (SOURCE_ROOT "/harness/examples/port/minimal")

static void seed(const char *bug)
{
    char *patch = text_format(SOURCE_ROOT "/ci/faults/xv6/%s.patch", bug);
    char *trace = text_format(SOURCE_ROOT "/crash_repro/xv6/%s.trace", bug);
    folder_remove("tree");
    drive_expect(drive_start(WORDS("cp", "-R", EXAMPLE, "tree")), 0);
    drive_expect(drive_start(WORDS("patch", "-s", "-p1", "-d", "tree", "-i", patch)), 0);
    drive_write("a.trace", drive_read(trace));
    free(patch);
    free(trace);
}

static void write_trace(const char *steps)
{
    char *text = text_format("vmfuzz-trace 1\n%s", steps);
    drive_write("a.trace", text);
    free(text);
}

// With the numbers of the system calls that the example lacks.
static void compile(const char *program)
{
    drive_write("program.c", program);
    drive_expect(drive_start(WORDS(CLANG, "--target=riscv64-unknown-elf", "-march=rv64gc", "-O",
                                   "-Wall", "-Wextra", "-Werror", "-ffreestanding", "-nostdlib",
                                   "-mno-relax", "-fuse-ld=lld", "-Wl,-e,main", "-Itree",
                                   "-DSYS_chdir=9", "-DSYS_mkdir=20", "program.c")),
                 0);
}

static const char *export_program(const char *evidence)
{
    const char *program = RUN(0, "export", AUTO, "--kernel", "tree", "a.trace")->output.bytes;
    ASSERT_HAS(program, evidence);
    compile(program);
    return program;
}

// Makes a.trace the steps that the program prints, the last with this result.
static void extract_steps(const char *program, const char *result)
{
    static const char opening[] = "{.text = \"";
    struct text steps = {0};
    for (const char *next = program; (next = strstr(next, opening));) {
        next += strlen(opening);
        text_printf(&steps, "\n%.*s", (int)strcspn(next, "\""), next);
    }
    text_printf(&steps, " => %s\n", result);
    write_trace(steps.bytes);
    text_free(&steps);
}

// What the program calls right is what the sound kernel gives, and the buggy one does not.
static void assert_tells_them_apart(const char *program)
{
    static const char opening[] = "<- should be ";
    const char *byte = strstr(program, opening);
    char *right = byte ? text_format("%#lx", strtoul(byte + strlen(opening), NULL, 0)) : NULL;
    extract_steps(program, right ? right : "error");
    RUN(0, "replay", "--kernel", EXAMPLE, "a.trace");
    ASSERT_HAS(RUN(1, "replay", "--checks", "none", "--kernel", "tree", "a.trace")->output.bytes,
               "result/unexpected");
    free(right);
}

static void assert_refused(const char *reason)
{
    ASSERT_HAS(RUN(2, "export", "--kernel", "tree", "a.trace", "--out", "out.c")->errors.bytes,
               reason);
    ck_assert(!file_exists("out.c"));
}

START_TEST(a_failed_allocation_becomes_exhaustion_and_a_load_shows_the_harm)
{
    drive_begin();
    seed("starved-copyout-writes-shared-page");
    write_trace("p0 fork p1\np1 load TEXT hart=1\np1 copyout DATA 1 0x42 fail=1\np1 exit\n");
    const char *program = export_program("evidence = BY_RESULTS");
    ASSERT_HAS(program, "\"pressure 0\"");
    ASSERT_HAS(program, ".want = OTHER_BYTE,");
    ASSERT_LACKS(program, "\"p1 exit\"");
    assert_tells_them_apart(program);
}

START_TEST(a_store_is_not_taken_for_the_wrong_byte)
{
    drive_begin();
    seed("lazy-page-not-cleared");
    write_trace("p0 sbrk 0x1000 lazy\np0 store HEAP 0x41\n");
    assert_tells_them_apart(export_program("evidence = BY_RESULTS"));
}

START_TEST(the_code_keeps_clear_of_writes_to_the_text)
{
    drive_begin();
    seed("copyout-writes-text");
    write_trace("p0 copyout TEXT+0xf00 1 0x41\n");
    const char *program = export_program("evidence = BY_RESULTS");
    ASSERT_HAS(program, "#define CODE_START 0xca0\n"); // 576 bytes and one step end at 0xf00
    assert_tells_them_apart(program);
}

static void edit(const char *path, const char *old, const char *new)
{
    const char *text = drive_read(path), *found = strstr(text, old);
    ck_assert_msg(found, "no \"%s\" in %s", old, path);
    char *changed = text_format("%.*s%s%s", (int)(found - text), text, new, found + strlen(old));
    drive_write(path, changed);
    free(changed);
}

// Boots the tree in QEMU with the program in place of its shell, and returns what that prints.
static const char *run_in_qemu(const char *program)
{
    drive_write("tree/user/sh.c", program);
    struct command_run *run =
        drive_start(WORDS("env", "MAKEFLAGS=", "make", "-s", "-C", "tree", "qemu", "CPUS=1"));
    drive_await(run, "(the end)");
    kill(-run->process, SIGKILL);
    return drive_finish(run)->output.bytes;
}

// With calls that pretend to make a folder and enter it, and a last word when a shell exits.
static void make_tree_run_programs(void)
{
    edit("tree/kernel/syscall.h", "#define SYS_fork",
         "#define SYS_chdir 9\n#define SYS_mkdir 9\n#define SYS_fork");
    edit("tree/kernel/syscall.c", "void syscall(void)\n{",
         "void syscall(void)\n{\n    if (myproc()->trapframe->a7 == SYS_chdir)\n"
         "        return (void)(myproc()->trapframe->a0 = 0);");
    edit("tree/kernel/sysproc.c", "uint64 sys_exit(void)\n{",
         "uint64 sys_exit(void)\n{\n    if (myproc()->pid == 2)\n        printf(\"(the end)\");");
}

START_TEST(a_read_that_hides_its_failure_is_not_taken_for_the_bug)
{
    drive_begin();
    seed("copyout-writes-text");
    write_trace("p0 copyout TEXT 1 0x41\n");
    const char *program = export_program("evidence = BY_RESULTS");
    make_tree_run_programs();
    ASSERT_HAS(run_in_qemu(program), "\nREPRODUCED");

    drive_expect(drive_start(WORDS("patch", "-sRp1", "-d", "tree", "-i",
                                   (SOURCE_ROOT "/ci/faults/xv6/copyout-writes-text.patch"))),
                 0);
    ASSERT_HAS(run_in_qemu(program), "\nNOT REPRODUCED");
    edit("tree/kernel/file.c", "part < 0 ? -1 :", "part < 0 ? length :");
    ASSERT_HAS(run_in_qemu(program), "\nNO VERDICT: cannot tell, as this kernel's read");
}

START_TEST(a_wrong_byte_in_a_mapped_file_shows_in_qemu)
{
    static const char patch[] =
        SOURCE_ROOT "/ci/faults/xv6-image/mmap-write-back-at-offset-zero.patch";
    drive_begin();
    drive_expect(drive_start(WORDS("cp", "-R", EXAMPLE, "tree")), 0);
    drive_expect(drive_start(WORDS("patch", "-sp1", "-d", "tree", "-i", patch)), 0);
    write_trace("p0 open file1 r\np0 open file0 rw\nwrite file0 0x1001 2 0x07\n"
                "p0 mmap MAP0 0x1000 rw shared file0 0x1000\np0 close file0\np0 fork p1\n"
                "p1 store MAP0 0x42\np1 exit\np0 munmap MAP0 0x1000\nread file0\n");
    const char *program = export_program("evidence = BY_RESULTS");
    make_tree_run_programs();
    const char *output = run_in_qemu(program);
    ASSERT_HAS(output, "read file0   <- byte 0x1000 should be 0x42\nREPRODUCED");
    drive_expect(drive_start(WORDS("patch", "-sRp1", "-d", "tree", "-i", patch)), 0);
    ASSERT_HAS(run_in_qemu(program), "read file0   <- right, not as in vmfuzz\nNOT REPRODUCED");
}

START_TEST(leaks_are_counted_and_crashes_announced)
{
    drive_begin();
    seed("missing-file-leaks");
    write_trace("p0 fork p1 repeat=4\np1 exec default one \"t w o\"\np1 exec missing\n");
    const char *program = export_program("evidence = BY_LEAK");
    ASSERT_HAS(program, ".count = 3,"); // the children that take no step
    ASSERT_HAS(program, "one\\000t w o\\000");
    ASSERT_HAS(program, ".file_size = -1");

    seed("maxva-reaches-walk");
    RUN(0, "export", "--kernel", "tree", "a.trace", "--out", "out.c");
    ASSERT_HAS(drive_read("out.c"), "evidence = BY_CRASH");
    const json_t *answer = drive_json(RUN(0, "export", "--json", "--kernel", "tree", "a.trace"));
    ck_assert_str_eq(field_text(answer, "rule"), "liveness/panic");
    ck_assert(strcmp(field_text(answer, "program"), drive_read("out.c")) == 0);
}

START_TEST(what_no_program_can_show_is_refused_with_the_reason)
{
    drive_begin();
    seed("race-unlocked-count");
    assert_refused("it is a race");
    seed("trampoline-failure-ignored");
    assert_refused("one allocation that fails while others succeed");
    write_trace("p0 load TEXT\n");
    assert_refused("it has no finding");
    write_trace("t0 uvmcreate => error\n");
    assert_refused("steps on a table");
    write_trace("p0 sbrk 1M\np0 copyin HEAP 1M => error\n");
    assert_refused("than an xv6 file can hold");
    write_trace("p0 sbrk TEXT\np0 sbrk 1 => error\n");
    assert_refused("lost its code");
    ASSERT_HAS(RUN(2, "export", "a.trace")->errors.bytes, "needs --kernel");
    ASSERT_HAS(RUN(2, "export", "--kernel", PORT, "a.trace")->errors.bytes, "not an xv6 tree");
}

// The host makes no real system call for `protect`.
START_TEST(an_operation_that_export_lacks_is_refused_by_name)
{
    static const char text[] = "vmfuzz-trace 1\np0 protect DATA 0x1000 r\np0 load DATA\n";
    struct witness witness = {0};
    struct recording recording = {0};
    struct text error = {0};
    struct runner *runner = run_open(BUILD_ROOT "/lib/vmfuzz/core-plain.so", CHECKS_NONE, &error);
    ck_assert(runner && trace_parse(&witness.trace, "text", text, strlen(text), &error));
    ck_assert(!recording_make(&recording, runner, &witness, &error));
    ASSERT_HAS(text_string(&error), "a `protect` step, which export cannot write");
    run_close(runner);
    recording_free(&recording);
    trace_free(&witness.trace);
    text_free(&error);
}

TEST_MAIN("export", a_failed_allocation_becomes_exhaustion_and_a_load_shows_the_harm,
          a_store_is_not_taken_for_the_wrong_byte, the_code_keeps_clear_of_writes_to_the_text,
          a_read_that_hides_its_failure_is_not_taken_for_the_bug,
          a_wrong_byte_in_a_mapped_file_shows_in_qemu, leaks_are_counted_and_crashes_announced,
          what_no_program_can_show_is_refused_with_the_reason,
          an_operation_that_export_lacks_is_refused_by_name)
