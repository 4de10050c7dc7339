#include "base/memory.h"
#include "base/tests/suite.h"
#include "machine/devices/tests/board.h"
#include "machine/devices/tests/program.h"

#include <libfdt.h>

#define BYTES(object) ((struct loader_file){&(object), sizeof(object)})

enum {
    MEBIBYTE = 1 << 20
};

static struct board *create(void)
{
    return board_create(&(struct devices_options){.xlen = 64, .harts = 2}, 16 * MEBIBYTE);
}

static const void *property(const void *tree, const char *path, const char *name)
{
    const void *value = fdt_getprop(tree, fdt_path_offset(tree, path), name, NULL);
    ck_assert_msg(value, "%s has no %s", path, name);
    return value;
}

START_TEST(each_file_is_where_qemu_puts_it)
{
    struct board *board = create();
    struct loader_request request = {.firmware = BYTES("firmware"),
                                     .kernel = BYTES("kernel"),
                                     .initrd = BYTES("initrd"),
                                     .arguments = "two words"};
    struct devices_boot boot;
    struct text error = {0};
    ck_assert(board_load(board, request, &boot, &error));
    ck_assert(boot.kernel == 0x80200000 && boot.device_tree == 0x80e00000);
    ck_assert_str_eq((char *)board->ram, "firmware");
    ck_assert_str_eq((char *)board->ram + 2 * MEBIBYTE, "kernel");
    ck_assert_str_eq((char *)board->ram + 10 * MEBIBYTE, "initrd");
    const void *tree = board->ram + 14 * MEBIBYTE;
    ck_assert_int_eq(fdt_check_full(tree, MEBIBYTE), 0);
    ck_assert_str_eq(property(tree, "/chosen", "bootargs"), "two words");
    ck_assert_uint_eq(fdt32_ld(property(tree, "/chosen", "linux,initrd-end")), 0x80a00007);
    ck_assert_uint_eq(fdt32_ld(property(tree, "/soc/virtio_mmio@10008000", "interrupts")), 8);
    ck_assert(fdt_path_offset(tree, "/cpus/cpu@1") > 0 && fdt_path_offset(tree, "/cpus/cpu@2") < 0);

    uint64_t own[32];
    fdt_create_empty_tree(own, sizeof own);
    request.device_tree = BYTES(own);
    ck_assert(board_load(board, request, &boot, &error));
    ck_assert_str_eq(property(tree, "/chosen", "bootargs"), "two words");
    ck_assert_int_lt(fdt_path_offset(tree, "/soc"), 0);
    board_destroy(board);
}
END_TEST

START_TEST(a_segment_is_cleared_to_its_end_and_cut_at_the_start_of_ram)
{
    struct board *board = create();
    struct program program = program_at(DEVICES_RAM_BASE - 1);
    memset(board->ram, 'x', 8);
    struct devices_boot boot;
    struct text error = {0};
    ck_assert(board_load(board, (struct loader_request){.kernel = BYTES(program)}, &boot, &error));
    ck_assert_mem_eq(board->ram, "ode\0\0\0\0x", 8);
    board_destroy(board);
}
END_TEST

static void expect_error(struct loader_request request, const char *words)
{
    struct board *board = create();
    struct devices_boot boot;
    struct text error = {0};
    ck_assert_msg(!board_load(board, request, &boot, &error), "no error with '%s'", words);
    ck_assert_msg(strstr(text_string(&error), words), "%s", text_string(&error));
    text_free(&error);
    board_destroy(board);
}

START_TEST(what_cannot_boot_is_refused_with_its_cause)
{
    struct program program = program_at(DEVICES_RAM_BASE);
    struct loader_request request = {.kernel = BYTES(program)};
    expect_error((struct loader_request){.kernel = {"", 0}}, "the kernel is empty");
    expect_error((struct loader_request){.kernel = {&program, 20}}, "header is damaged");
    expect_error((struct loader_request){.kernel = {&program, sizeof program - 5}}, "cut short");
    expect_error((struct loader_request){.firmware = BYTES("sbi"), .kernel = BYTES(program)},
                 "overlaps the firmware");
    expect_error((struct loader_request){.kernel = BYTES(program), .device_tree = BYTES(program)},
                 "device tree is damaged");
    program.segment.p_memsz = 15 * MEBIBYTE;
    expect_error(request, "the device tree, at 0x80e00000, overlaps the kernel");
    program.segment.p_memsz = UINT64_MAX;
    expect_error(request, "but RAM is from 0x80000000 to 0x81000000");
    program.segment.p_memsz = 1;
    expect_error(request, "more contents than size");
    program = program_at(0x80200000);
    expect_error(request, "starts at 0x80000000, but the kernel is at 0x80200000");
    program = program_at(0x40000000);
    expect_error(request, "no segment in RAM");
    program.header.e_ident[EI_CLASS] = ELFCLASS32;
    expect_error(request, "for RV32, but the machine is RV64");
    program.header.e_machine = EM_386;
    expect_error(request, "not for little-endian RISC-V");
}
END_TEST

TEST_MAIN("devices-loader", each_file_is_where_qemu_puts_it,
          a_segment_is_cleared_to_its_end_and_cut_at_the_start_of_ram,
          what_cannot_boot_is_refused_with_its_cause)
