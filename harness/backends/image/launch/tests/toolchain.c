#include "backends/image/launch/names.h"
#include "backends/image/launch/tests/tree.h"

#define LINK "$(P)ld --fatal-warnings -N -s -e start "

// `settings` gives the prefix P, and may add flags and rules.
static struct tree create(const char *settings)
{
    char *makefile =
        text_format("qemu: kernel\n\t" QEMU_LINE "\n"
                    "kernel: a.o b.o\n\t" LINK "-Ttext 0x80000000 -o $@ $^\n"
                    "%%.o: %%.c\n\t$(P)gcc -Wall -Werror -mcmodel=medany $(F) -c $< -o $@\n%s",
                    settings);
    struct tree tree = tree_create(makefile);
    free(makefile);
    tree_write(&tree, "a.c",
               "int twice;\n"
               "void start(void) { int unused; __asm__(\"csrr a0, mhartid; fence.i\"); }\n");
    tree_write(&tree, "b.c", "int twice;\n");
    return tree;
}

static void expect_call(const struct launch_names *names, const char *name, uint64_t wanted)
{
    uint64_t number;
    ck_assert_msg(launch_call_number(names, name, &number), "no call %s", name);
    ck_assert_uint_eq(number, wanted);
}

START_TEST(an_old_tree_builds_with_debug_information)
{
    struct tree tree = create("P = riscv64-none-elf-\nF = -march=rv64imac -mabi=lp64\n");
    tree_expect_kernel(&tree, ".debug_line");
    ck_assert_str_eq(tree.launch.symbols, tree.launch.kernel);
    tree_write(&tree, "b.c", "#include <inttypes.h>\nuint64_t wide = undeclared;\n");
    tree_expect(&tree, LAUNCH_BUILD_FAILED, "b.c:2:17: error: 'undeclared'");
    tree_write(&tree, "b.c", "void missing(void);\nvoid call(void) { missing(); }\n");
    tree_expect(&tree, LAUNCH_BUILD_FAILED, "failed: b.c:2: undefined reference to `missing'");
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_toolchain_is_found_under_another_path_and_width)
{
    struct tree tree = create("P = $(HOME)/nowhere/bin/riscv32-unknown-elf-\n");
    tree_expect_kernel(&tree, "\177ELF\1");
    ck_assert(!file_contains(tree.launch.kernel, ".riscv.attributes"));
    tree_destroy(&tree);
}
END_TEST

START_TEST(programs_lose_debug_information_if_the_disk_is_too_small)
{
    struct tree tree =
        create("P = riscv64-unknown-elf-\nqemu: disk\ndisk: a.o\n"
               "\t" LINK "-Ttext 0 -o program a.o\n\t! grep -q debug_line program\n");
    tree_expect_kernel(&tree, ".debug_line");
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_flat_kernel_has_the_symbols_of_its_source)
{
    struct tree tree = create("P = riscv64-unknown-elf-\n"
                              "flat: kernel\n\t$(P)objcopy -O binary kernel flat\n");
    tree.command = "make flat && qemu-system-riscv64 -M virt -kernel flat";
    tree_expect(&tree, LAUNCH_READY, "");
    ck_assert(!file_contains(tree.launch.kernel, "ELF"));
    ck_assert(file_contains(tree.launch.symbols, ".debug_line"));
    ck_assert(file_contains(tree.launch.firmware, "OpenSBI"));
    tree_destroy(&tree);
}
END_TEST

START_TEST(numbers_are_those_that_were_compiled)
{
    struct tree tree = create("P = riscv64-unknown-elf-\nF = -DLAB=2 -MD\n");
    tree_write(&tree, "abandoned.h", "#define SYS_fork 90\n#define SYS_old 91\n");
    tree_write(&tree, "calls.h",
               "#if LAB == 1\n#define SYS_fork 1\n#define PROT_READ 1\n#else\n#define SYS_fork 2\n"
               "#endif\n#define __NR_mmap (SYS_fork + 220)\nenum { SYS_exit = 7, SYS_wait };\n"
               "#define O_RDWR 02\n#define O_CREATE ((unsigned)1 << 9)\n");
    tree_write(&tree, "b.c", "#include \"calls.h\"\nint first = SYS_fork;\n");
    tree_expect(&tree, LAUNCH_READY, "");
    struct launch_names names;
    launch_names_read(&tree.launch, &names);
    ck_assert_uint_eq(names.calls.count, 4);
    expect_call(&names, "fork", 2);
    expect_call(&names, "mmap", 222);
    expect_call(&names, "wait", 8);
    uint64_t value;
    ck_assert(launch_constant(&names, "O_CREATE", &value) && value == 0x200);
    ck_assert(!launch_constant(&names, "PROT_READ", &value));
    launch_names_free(&names);
    tree_destroy(&tree);
}
END_TEST

START_TEST(numbers_come_from_stubs_or_else_from_text)
{
    struct tree tree = create("P = riscv64-unknown-elf-\n");
    tree_write(&tree, "calls.rs",
               "pub enum SysCalls {\n Fork = 1, // a, b\n Exit,\n}\n"
               "const SYSCALL_YIELD: usize = 124;\n");
    tree_write(&tree, "fcntl.h", "#define O_CREAT 0x40\n");
    tree_expect(&tree, LAUNCH_READY, "");
    struct launch_names names;
    launch_names_read(&tree.launch, &names);
    expect_call(&names, "exit", 2);
    expect_call(&names, "yield", 124);
    uint64_t value;
    ck_assert(launch_constant(&names, "O_CREAT", &value) && value == 0x40);
    launch_names_free(&names);
    tree_write(&tree, "b.c",
               "__asm__(\".globl fork, sbrk; fork: li a7, 5; ecall; ret;"
               "sbrk: li a7, 214; ecall; ret\");\n");
    tree_expect(&tree, LAUNCH_READY, "");
    launch_names_read(&tree.launch, &names);
    expect_call(&names, "fork", 5);
    expect_call(&names, "sbrk", 214);
    launch_names_free(&names);
    tree_destroy(&tree);
}
END_TEST

START_TEST(expressions_have_their_value_in_c_or_none)
{
    definition_list definitions = {0};
    definitions_collect(&definitions,
                        "#define A 1 | 2 + 3 * 4 << 1 /* 5 */\n#define B ~-8 & \\\n 0xdUL\n"
                        "#define LOOP (LOOP + LOOP)\n#define CALL f(1)\n#define OPEN (1\n"
                        "enum { E = 3,\n#define E E\n F };\nenum { /* never closed");
    uint64_t value;
    ck_assert(definitions_value(&definitions, "A", &value) && value == 29);
    ck_assert(definitions_value(&definitions, "B", &value) && value == 5);
    ck_assert(definitions_value(&definitions, "F", &value) && value == 4);
    static const char *const bad[] = {"LOOP", "CALL", "OPEN", "ABSENT"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(!definitions_value(&definitions, bad[i], &value), "%s", bad[i]);
    definitions_free(&definitions);
}
END_TEST

TEST_MAIN("launch-toolchain", an_old_tree_builds_with_debug_information,
          a_toolchain_is_found_under_another_path_and_width,
          programs_lose_debug_information_if_the_disk_is_too_small,
          a_flat_kernel_has_the_symbols_of_its_source, numbers_are_those_that_were_compiled,
          numbers_come_from_stubs_or_else_from_text, expressions_have_their_value_in_c_or_none)
