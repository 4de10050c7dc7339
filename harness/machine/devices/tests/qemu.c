// Makes the same accesses here and in a stopped QEMU, through its protocol for tests.
#include "base/memory.h"
#include "base/process.h"
#include "base/random.h"
#include "base/tests/suite.h"
#include "machine/devices/tests/board.h"
#include "machine/devices/virtio.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    PLIC = 0xc000000,
    UART = 0x10000000,
    SLOT = 0x10001000,
};

static const uint8_t contents[4096] = {1}; // as the firmware, the kernel and the disk

struct pair {
    struct board *board;
    pid_t qemu;
    FILE *link;
};

static struct pair start(unsigned xlen, bool legacy)
{
    struct text error = {0};
    char path[] = "/tmp/vmfuzz-devices-XXXXXX";
    int file = mkstemp(path), ends[2];
    ck_assert(file >= 0 && write(file, contents, sizeof contents) == sizeof contents);
    close(file);
    ck_assert(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    char *command = text_format(
        "exec qemu-system-riscv%u -M virt -smp 2 -m 64M -S -display none -nic none -monitor none "
        "-serial null -qtest stdio -qtest-log none -bios %s -kernel %s "
        "-global virtio-mmio.force-legacy=%s -drive file=%s,if=none,format=raw,id=x "
        "-device virtio-blk-device,drive=x,bus=virtio-mmio-bus.0",
        xlen, path, path, legacy ? "on" : "off", path);
    struct process_request request = {.arguments = (const char *[]){"sh", "-c", command, NULL},
                                      .input = ends[1],
                                      .output = ends[1]};
    struct devices_options options = {xlen, 2, legacy, {{contents, sizeof contents, false}}};
    struct pair pair = {board_create(&options, 64 << 20), process_start(&request, &error),
                        fdopen(ends[0], "r")};
    close(ends[1]);
    char line[64];
    bool started = dprintf(ends[0], "endianness\n") > 0 && fgets(line, sizeof line, pair.link);
    unlink(path);
    free(command);
    ck_assert_msg(started, "QEMU did not start");
    struct loader_file program = {contents, sizeof contents};
    struct devices_boot boot;
    ck_assert(board_load(pair.board,
                         (struct loader_request){.firmware = program, .kernel = program}, &boot,
                         &error));
    devices_set_boot(pair.board->devices, &boot);
    return pair;
}

static void stop(struct pair *pair)
{
    process_kill(pair->qemu);
    fclose(pair->link);
    board_destroy(pair->board);
}

static uint64_t answer(struct pair *pair)
{
    char line[64];
    if (!fgets(line, sizeof line, pair->link) || strncmp(line, "OK", 2) != 0)
        ck_abort_msg("QEMU did not answer");
    return strtoull(line + 2, NULL, 16);
}

static void compare(struct pair *pair, uint64_t physical, unsigned bytes)
{
    dprintf(fileno(pair->link), "read%c %" PRIu64 "\n", bytes == 1 ? 'b' : 'l', physical);
    uint64_t theirs = answer(pair), ours = board_read(pair->board, physical, bytes);
    if (ours != theirs)
        ck_abort_msg("%#" PRIx64 " reads %#" PRIx64 ", but %#" PRIx64 " in QEMU", physical, ours,
                     theirs);
}

static void write_both(struct pair *pair, uint64_t physical, unsigned bytes, uint32_t value)
{
    dprintf(fileno(pair->link), "write%c %" PRIu64 " %u\n", bytes == 1 ? 'b' : 'l', physical,
            value);
    answer(pair);
    board_write(pair->board, physical, bytes, value);
}

START_TEST(the_machine_reads_as_qemu_after_reset)
{
    static const uint64_t ranges[][2] = {
        {0x1000, 0x40}, // the ROM, up to where the kernel is in the record of RV64
        {0x2000000, 0x10}, {0x2004000, 0x18},      {SLOT, 0x10},   {SLOT + 0x34, 4},
        {SLOT + 0x100, 8}, {SLOT + 0x1000, 0x200}, {0x3000000, 4}, {0x30000000, 0x110},
        {0x30008000, 4},   {0x40000000, 4},
    };
    for (unsigned xlen = 32; xlen <= 64; xlen += 32) {
        struct pair pair = start(xlen, xlen == 32);
        for (size_t i = 0; i < COUNT_OF(ranges); i++)
            for (uint64_t offset = 0; offset < ranges[i][1]; offset += 4)
                compare(&pair, ranges[i][0] + offset, 4);
        for (unsigned offset = 0; offset < 8; offset++)
            compare(&pair, UART + offset, 1);
        stop(&pair);
    }
}
END_TEST

// Later QEMUs leave a source pending when its line falls, so a claim is compared only while the
// transmitter's interrupt is known to be up: just after a byte was sent with it enabled.
START_TEST(the_console_and_the_plic_answer_random_accesses_as_qemu)
{
    struct pair pair = start(64, true);
    struct random random = {1};
    for (unsigned round = 0; round < 400; round++) {
        for (unsigned i = 0; i < 6; i++) {
            unsigned offset = random_below(&random, 8), value = random_below(&random, 256);
            if (offset == 4)
                value &= 0x0f; // loopback would need time to pass
            if (random_one_in(&random, 2) && offset != 5 && offset != 6)
                write_both(&pair, UART + offset, 1, value);
            else
                compare(&pair, UART + offset, 1);
        }
        uint64_t context = random_below(&random, 4), threshold = PLIC + 0x200000 + 0x1000 * context;
        uint64_t settings[] = {PLIC + 4 * 10, PLIC + 0x2000 + 0x80 * context, threshold};
        uint64_t setting = settings[random_below(&random, COUNT_OF(settings))];
        write_both(&pair, setting, 4, random_next(&random));
        compare(&pair, setting, 4);
        write_both(&pair, UART + 3, 1, 3);
        write_both(&pair, UART + 1, 1, 2);
        write_both(&pair, UART, 1, 'x');
        for (unsigned i = 0; i < 2; i++) {
            compare(&pair, PLIC + 0x1000, 4);
            compare(&pair, threshold + 4, 4);
            if (random_one_in(&random, 2))
                write_both(&pair, threshold + 4, 4, 10);
        }
    }
    stop(&pair);
}
END_TEST

TEST_MAIN("devices-qemu", the_machine_reads_as_qemu_after_reset,
          the_console_and_the_plic_answer_random_accesses_as_qemu)
