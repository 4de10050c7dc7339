// The example, changed to take its system calls as other families of kernels do.
#define COPY_NAME "conventions"
#include "backends/image/tests/rig.h"

enum {
    CASES = 25
};

#define WITHOUT_EXEC                                                                               \
    "p0 store STACK 0x41 => ok\np0 fork p1\np1 load STACK => 0x41\np1 wait STACK => ok\n"          \
    "p0 load STACK => 0x41\np1 wait TEXT+8 => error\np1 store TEXT 0x01 => killed\n"

// Its own programs go on as before. Processes that vmfuzz plays are told by the tag in s2.
static void translate_calls(const char *cases)
{
    char *code = text_format(
        "uint64 number = registers->a7, *a = &registers->a0, pair[2];\n"
        "#define SLICE(at) (copyin(process->pagetable, (char *)pair, at, sizeof pair) == 0)\n"
        "if (((uint64 *)registers)[22] >> 48 == 0x5eed) switch (number) {\n%s}\n",
        cases);
    copy_edit("kernel/syscall.c", "uint64 number = registers->a7;", code);
    free(code);
}

START_TEST(buffers_and_paths_are_passed_as_slices)
{
    copy_make();
    translate_calls(
        "case SYS_read: case SYS_write:\n"
        "    number = SLICE(a[1]) ? number : 0; a[1] = pair[0]; a[2] = pair[1]; break;\n"
        "case SYS_exec:\n"
        "    a[1] += 8;\n" // the count of its arguments, which is 0 if there are none
        "case SYS_open: case SYS_unlink: case SYS_pipe:\n"
        "    number = SLICE(a[0]) ? number : 0; a[0] = pair[0];\n");
    copy_edit("kernel/syscall.c", ": handlers[number]();\n}",
              ": handlers[number]();\n"
              "    if (number == SYS_sbrk && a[0] == -1UL)\n        a[0] = -12;\n"
              "    if (((uint64 *)registers)[22] >> 48 == 0x5eed && number != SYS_exec)\n"
              "        a[2] = 0;\n}");
    struct runner *runner = rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
    rig_pass(runner, TRACE("p0 sbrk 0x2000\np0 fork p1\np1 copyout HEAP+0xff8 16 0x61 ramp => ok\n"
                           "p1 load HEAP+0x1000 => 0x69\np1 copyin HEAP 0x1100 => ok\n"
                           "p1 copyout TEXT 1 0x01 => error\np1 sbrk 1M fail=3 => error\n"
                           "p1 exec default => ok\np1 exit\n"));
    rig_fuzz(runner, CASES, false, NULL);
}
END_TEST

static void number_as_linux(void)
{
    static const char *const numbers[][2] = {
        {"fork 1\n", "fork 220\n"},  {"exit 2\n", "exit 93\n"},    {"wait 3\n", "wait 260\n"},
        {"read 5\n", "read 63\n"},   {"write 16\n", "write 64\n"}, {"getpid 11", "getpid 172"},
        {"sbrk 12\n", "sbrk 214\n"}, {"close 21\n", "close 57\n"}, {"pipe 4\n", "pipe 59\n"},
    };
    copy_make();
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        copy_edit("kernel/syscall.h", numbers[i][0], numbers[i][1]);
    copy_edit("vmfuzz.ini", NULL, "");
    copy_edit("kernel/sysproc.c", "kwait(myproc()->trapframe->a0)",
              "kwait(myproc()->trapframe->a1)");
    copy_edit("user/usys.S", "STUB(wait, SYS_wait)",
              ".globl wait; wait: mv a1, a0; li a7, SYS_wait; ecall; ret");
    translate_calls("case SYS_sbrk:\n"
                    "    a[0] = a[0] ? a[0] - process->sz : 0;\n"
                    "    if (a[0] == (int)a[0])\n        change_space(process, number);\n"
                    "    a[0] = process->sz;\n    return;\n");
    copy_edit("kernel/syscall.c", ", pair[2];", ";");
}

START_TEST(a_subset_of_the_calls_of_linux_and_no_disk)
{
    number_as_linux();
    struct runner *runner = rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
    assert_mentions(rig_boot(runner)->unchecked, "exec, as no file could be written");
    rig_pass(runner, TRACE(WITHOUT_EXEC "p0 sbrk 0x1800 => ok\np0 copyout HEAP+0x100 9 0x07 => ok\n"
                                        "p0 sbrk 1M fail=2 => error\np0 load HEAP+0x108 => 7\n"));
    rig_fuzz(runner, CASES, false, NULL);
    run_close(runner);

    copy_edit("kernel/sysproc.c", "uvmdealloc(process->pagetable, old_size, new_size)", "(void)0");
    const struct run_result *result =
        rig_run(rig_open(COPY_FOLDER, NULL, CHECKS_STEP),
                TRACE("p0 sbrk 0x2000\np0 sbrk -0x1000\n"), (struct run_request){0});
    ck_assert(result->verdict == VERDICT_FINDING && result->finding.step == 1);
}
END_TEST

START_TEST(a_table_may_map_itself)
{
    copy_make();
    copy_edit(
        "kernel/proc.c", "    return table;\n",
        "    if (table)\n        table[511] = (uint64)table >> 2 | PTE_V;\n    return table;\n");
    copy_edit("kernel/proc.c", "    uvmunmap(table, USERTOP,",
              "    table[511] = 0;\n    uvmunmap(table, USERTOP,");
    copy_edit("kernel/vm.c", "    kernel_table = uvmcreate();",
              "    kernel_table = uvmcreate();\n"
              "    kernel_table[511] = (uint64)kernel_table >> 2 | PTE_V;");
    struct runner *runner = rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
    rig_pass(runner, EVERY_STEP);
    rig_fuzz(runner, CASES, false, NULL);
}
END_TEST

TEST_MAIN("image-conventions", buffers_and_paths_are_passed_as_slices,
          a_subset_of_the_calls_of_linux_and_no_disk, a_table_may_map_itself)
