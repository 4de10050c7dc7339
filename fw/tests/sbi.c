// Runs sbi_caller.c on the kernel's own firmware, and on OpenSBI to show that what it asks is
// right.
#include "base/process.h"
#include "base/tests/suite.h"

#define CALLER(name) (BUILD_ROOT "/fw/tests/sbi-caller-" name ".elf")

enum {
    PATIENCE = 120 // seconds; only a guard against hangs
};

static void expect_success(const char *qemu, const char *bios, const char *accelerator,
                           const char *image)
{
    struct text output = {0};
    const char *arguments[] = {qemu,    "-machine", "virt",    "-nographic", "-nic",
                               "none",  "-smp",     "3",       "-accel",     accelerator,
                               "-bios", bios,       "-kernel", image,        NULL};
    ck_assert_msg(process_run(arguments, NULL, PATIENCE, &output) == 0, "%s", text_string(&output));
    text_free(&output);
}

START_TEST(the_firmware_keeps_to_the_specification)
{
    expect_success("qemu-system-riscv32", "none", "tcg", CALLER("rv32"));
    expect_success("qemu-system-riscv64", "none", "tcg", CALLER("rv64"));
}

// OpenSBI 1.1 marks a hart as started before it stores that hart's address and argument, so a hart
// that runs at the same moment may take the old ones. Here the harts take turns.
START_TEST(opensbi_gives_the_same_answers)
{
    expect_success("qemu-system-riscv64", "default", "tcg,thread=single", CALLER("rv64-sbi"));
}

TEST_MAIN("fw-sbi", the_firmware_keeps_to_the_specification, opensbi_gives_the_same_answers)
