// Boots the kernel of fw/ on the CPU and the devices, and types at its prompt.
#include "base/file.h"
#include "base/tests/suite.h"
#include "machine/devices/tests/board.h"

#define OPENSBI "/usr/share/qemu/opensbi-riscv64-generic-fw_dynamic.bin"

enum {
    PATIENCE = 2000000000 // instructions
};

static struct loader_file read_file(const char *path, struct text *contents)
{
    struct text error = {0};
    ck_assert_msg(!path || file_read(path, 1 << 26, contents, &error), "%s", text_string(&error));
    return (struct loader_file){contents->bytes, contents->length};
}

static const char *screen(const struct board *board)
{
    return text_string(devices_output(board->devices));
}

static void type(struct board *board, const char *line)
{
    devices_clear_output(board->devices);
    ck_assert_uint_eq(devices_type(board->devices, line, strlen(line)), strlen(line));
}

static void boot(unsigned xlen, const char *mode, const char *firmware_path,
                 const char *kernel_path)
{
    struct board *board =
        board_create(&(struct devices_options){.xlen = xlen, .harts = 3}, 32 << 20);
    struct text firmware = {0}, kernel = {0}, error = {0};
    struct loader_request request = {.firmware = read_file(firmware_path, &firmware),
                                     .kernel = read_file(kernel_path, &kernel),
                                     .arguments = mode};
    ck_assert_msg(board_boot(board, request, &error), "%s", text_string(&error));
    ck_assert_msg(board_await(board, "\n$ ", PATIENCE), "no prompt: %.3000s", screen(board));
    const char *words[] = {mode, "3 harts",
                           firmware_path ? "by SBI firmware" : "by its own firmware"};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        ck_assert_msg(strstr(screen(board), words[i]), "no '%s' in: %.3000s", words[i],
                      screen(board));
    type(board, "isolation\r");
    ck_assert_msg(board_await(board, "isolation: ok", PATIENCE), "%.3000s", screen(board));
    type(board, "preempt\r");
    ck_assert_msg(board_await(board, "preempt: ok", PATIENCE), "%.3000s", screen(board));
    type(board, "exit\r");
    ck_assert(!board_await(board, "never printed", PATIENCE));
    ck_assert(board->off && board->event == DEVICES_POWER_OFF && board->status == 0);
    board_destroy(board);
    text_free(&firmware);
    text_free(&kernel);
}

START_TEST(rv64_boots_on_its_own_firmware)
{
    boot(64, "sv39", NULL, BUILD_ROOT "/fw/kernel-rv64.elf");
}
END_TEST

START_TEST(rv64_boots_on_opensbi)
{
    boot(64, "sv57", OPENSBI, BUILD_ROOT "/fw/kernel-rv64-sbi.elf");
}
END_TEST

START_TEST(rv32_boots_on_its_own_firmware)
{
    boot(32, "sv32", NULL, BUILD_ROOT "/fw/kernel-rv32.elf");
}
END_TEST

TEST_MAIN("devices-boot", rv64_boots_on_its_own_firmware, rv64_boots_on_opensbi,
          rv32_boots_on_its_own_firmware)
