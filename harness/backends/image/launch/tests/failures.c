#include "backends/image/launch/tests/tree.h"

static const char makefile[] = "qemu:\n\techo made >kernel\n\t" QEMU_LINE "\n";

START_TEST(a_tree_is_found_further_down)
{
    struct tree tree = tree_create("clean:\n\t@echo qemu: none\n");
    tree_write(&tree, "lab/src/Makefile", makefile);
    tree_write(&tree, "lab/src/dist/Makefile", makefile);
    tree_expect_kernel(&tree, "made");
    ck_assert(file_has_suffix(tree.launch.root, "/tree/lab/src"));
    ck_assert(file_has_suffix(tree.launch.built, "/lab/src"));
    tree_write(&tree, "other/Makefile", makefile);
    tree_expect(&tree, LAUNCH_SEVERAL_TREES, "/tree/lab/src\n");
    tree_expect(&tree, LAUNCH_SEVERAL_TREES, "/tree/other");
    tree.command = "make -C other qemu";
    tree_expect_kernel(&tree, "made");
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_tree_without_an_image_says_why)
{
    struct tree tree = tree_create(NULL);
    tree_expect(&tree, LAUNCH_NO_IMAGE, "no Makefile with a qemu target");
    tree_write(&tree, "Makefile", "all:\n");
    tree_expect(&tree, LAUNCH_NO_IMAGE, "no qemu target");
    tree_write(&tree, "Makefile", "qemu:\n\tqemu-system-riscv64 --version\n");
    tree_expect(&tree, LAUNCH_NO_IMAGE, "without starting QEMU");
    ck_assert(tree_printed(&tree, "QEMU emulator version 7.2"));
    tree.command = QEMU_LINE;
    tree_expect(&tree, LAUNCH_NO_IMAGE, "the kernel kernel, but the build makes no such file");
    tree_shell(&tree, "rm -r ../tree");
    tree_expect(&tree, LAUNCH_HOST_FAILED, "No such file");
    tree_destroy(&tree);
}
END_TEST

// The "QEMU" here is a copy of touch, which leaves a file called "ran" if it is ever let run.
START_TEST(a_qemu_named_by_its_path_never_runs)
{
    struct tree tree = tree_create(NULL);
    tree_shell(&tree, "cp /bin/touch ../qemu-system-riscv64; cp /bin/touch ../qemu-system-i386;"
                      "ln -s qemu-system-riscv64 ../emulator; echo made >kernel");
    static const char *const names[] = {"qemu-system-riscv64", "emulator", "qemu-system-i386"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char *command = text_format("cd '%s'; env -i ./%s -- ran -M virt -bios tree/kernel &",
                                    tree.scratch, names[i]);
        tree.command = command;
        tree_expect(&tree, i < 2 ? LAUNCH_READY : LAUNCH_NO_IMAGE, i < 2 ? "" : "not for RISC-V");
        tree_shell(&tree, "test ! -e ../ran");
        free(command);
    }
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_qemu_that_is_installed_elsewhere_is_stood_in_for)
{
    struct tree tree =
        tree_create("qemu:\n\techo made >kernel\n\t/opt/nowhere/bin/" QEMU_LINE "\n");
    tree_expect_kernel(&tree, "made");
    tree_destroy(&tree);
}
END_TEST

START_TEST(only_a_missing_readme_is_made_up)
{
    struct tree tree = tree_create("qemu: README\n\tcp README kernel\n\t" QEMU_LINE "\n");
    tree_expect_kernel(&tree, "stands in");
    tree_shell(&tree, "echo 'qemu: mkfs.c' >>Makefile");
    tree_expect(&tree, LAUNCH_BUILD_FAILED, "No rule to make target 'mkfs.c'");
    tree_destroy(&tree);
}
END_TEST

START_TEST(nothing_runs_after_qemu)
{
    struct tree tree = tree_create(NULL);
    tree.command = "echo made >kernel; " QEMU_LINE "; rm kernel; sleep 1000";
    tree_expect_kernel(&tree, "made");
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_hang_is_named_and_ended_with_its_children)
{
    struct tree tree = tree_create(NULL);
    char *command =
        text_format("exec 9>'%s/held'; flock 9; setsid sleep 1000 & exec sleep 1000", tree.scratch);
    tree.command = command;
    tree.silent_seconds = 1.5;
    tree_expect(&tree, LAUNCH_BUILD_HUNG, "it was running: sleep 1000");
    tree_shell(&tree, "flock -n ../held true");
    tree.command = "yes $(seq 999)";
    tree_expect(&tree, LAUNCH_BUILD_HUNG, "went on without end");
    free(command);
    tree_destroy(&tree);
}
END_TEST

START_TEST(missing_tools_are_named_with_their_packages)
{
    struct tree tree = tree_create("qemu:\n\triscv64-linux-gnu-gcc -c a.c\n");
    tree_shell(&tree, "mkdir ../bin; ln -s \"$(command -v make)\" ../bin");
    char *path = text_format("%s/bin", tree.scratch);
    setenv("PATH", path, true);
    tree_expect(&tree, LAUNCH_NO_TOOLCHAIN, "install gcc-riscv64-unknown-elf");
    tree_write(&tree, "Makefile", "qemu:\n\tperl stubs.pl >stubs.S\n");
    tree_expect(&tree, LAUNCH_NO_TOOLCHAIN, "install perl");
    tree_write(&tree, "Makefile", "qemu:\n\t./generate\n");
    tree_expect(&tree, LAUNCH_BUILD_FAILED, "./generate: No such file");
    free(path);
    tree_destroy(&tree);
}
END_TEST

TEST_MAIN("launch-failures", a_tree_is_found_further_down, a_tree_without_an_image_says_why,
          a_qemu_named_by_its_path_never_runs, a_qemu_that_is_installed_elsewhere_is_stood_in_for,
          only_a_missing_readme_is_made_up, nothing_runs_after_qemu,
          a_hang_is_named_and_ended_with_its_children, missing_tools_are_named_with_their_packages)
