#include "base/memory.h"
#include "base/tests/suite.h"
#include "machine/devices/tests/driver.h"

enum {
    SECTOR = 512,
    CLAIM = 0xc201004, // of hart 0 in S mode
};

static const uint8_t file[3 * SECTOR + 1] = {[0] = 'a', [SECTOR] = 'b', [3 * SECTOR] = 'd'};

static struct board *create(bool legacy, bool read_only)
{
    struct devices_options options = {64, 1, legacy, {{file, sizeof file, read_only}}};
    struct board *board = board_create(&options, DRIVER_RAM);
    driver_start(board);
    board_write(board, 0xc000004, 4, 1);
    board_write(board, 0xc002080, 4, 1 << 1);
    return board;
}

static uint8_t first_byte(struct board *board, uint64_t sector)
{
    ck_assert_uint_eq(driver_request(board, BLOCK_READ, sector, SECTOR), BLOCK_DONE);
    return board->ram[DRIVER_DATA];
}

static void fill(struct board *board, uint64_t sector, uint8_t byte)
{
    memset(board->ram + DRIVER_DATA, byte, SECTOR);
    ck_assert_uint_eq(driver_request(board, BLOCK_WRITE, sector, SECTOR), BLOCK_DONE);
}

START_TEST(a_request_completes_later_and_by_interrupt)
{
    for (int legacy = 0; legacy < 2; legacy++) {
        struct board *board = create(legacy, false);
        board->time = 50;
        driver_prepare(board, BLOCK_READ, 0, 2 * SECTOR);
        driver_submit(board);
        ck_assert_uint_eq(devices_disk_due(board->devices), 50 + DEVICES_DISK_TICKS);
        board->time += DEVICES_DISK_TICKS - 1;
        devices_update(board->devices);
        ck_assert(board->ram[DRIVER_DATA] == 0 && driver_ring(board, DRIVER_USED)->index == 0);
        ck_assert_uint_eq(board->lines[0] >> CPU_SUPERVISOR_EXTERNAL, 0);
        board->time++;
        devices_update(board->devices);
        ck_assert(board->ram[DRIVER_DATA] == 'a' && board->ram[DRIVER_DATA + SECTOR] == 'b');
        const struct used_element *used = (void *)(driver_ring(board, DRIVER_USED) + 1);
        ck_assert(driver_ring(board, DRIVER_USED)->index == 1 && used->length == 2 * SECTOR + 1);
        ck_assert_uint_eq(board->lines[0] >> CPU_SUPERVISOR_EXTERNAL, 1);
        ck_assert_uint_eq(devices_disk_due(board->devices), DEVICES_NEVER);
        board_write(board, DRIVER_SLOT + VIRTIO_ACKNOWLEDGE, 4, 1);
        driver_ring(board, DRIVER_AVAILABLE)->flags = RING_NO_INTERRUPT;
        ck_assert_uint_eq(first_byte(board, 1), 'b');
        ck_assert_uint_eq(board->lines[0] >> CPU_SUPERVISOR_EXTERNAL, 0);
        board_destroy(board);
    }
}
END_TEST

START_TEST(a_driver_that_never_acknowledges_gets_one_interrupt_a_request)
{
    struct board *board = create(true, false);
    for (unsigned i = 0; i < UINT16_MAX + 3; i++) { // the rings' indices wrap around
        driver_request(board, BLOCK_READ, 0, SECTOR);
        uint64_t source = board_read(board, CLAIM, 4);
        board_write(board, CLAIM, 4, source);
        if (source != 1 || board_read(board, CLAIM, 4) != 0)
            ck_abort_msg("request %u", i);
    }
    board_destroy(board);
}
END_TEST

START_TEST(a_request_that_cannot_be_done_says_so)
{
    struct board *board = create(false, true);
    ck_assert_uint_eq(first_byte(board, 3), 'd');
    ck_assert_uint_eq(driver_request(board, BLOCK_READ, 3, 2 * SECTOR), BLOCK_FAILED);
    ck_assert_uint_eq(driver_request(board, BLOCK_READ, UINT64_MAX, SECTOR), BLOCK_FAILED);
    ck_assert_uint_eq(driver_request(board, BLOCK_READ, 0, SECTOR - 1), BLOCK_FAILED);
    ck_assert_uint_eq(driver_request(board, BLOCK_WRITE, 0, SECTOR), BLOCK_FAILED);
    ck_assert_uint_eq(driver_request(board, BLOCK_FLUSH, 0, 1), BLOCK_DONE);
    ck_assert_uint_eq(driver_request(board, 99, 0, SECTOR), BLOCK_UNSUPPORTED);
    ck_assert_ptr_null(devices_disk_fault(board->devices));
    board_destroy(board);
}
END_TEST

START_TEST(a_chain_may_be_indirect_and_cut_anywhere)
{
    struct board *board = create(false, false);
    struct descriptor *chain = driver_prepare(board, BLOCK_READ, 1, 1);
    chain[2] =
        (struct descriptor){DEVICES_RAM_BASE + DRIVER_DATA + 8, SECTOR, DESCRIPTOR_WRITABLE, 0};
    board->ram[DRIVER_DATA + 8 + SECTOR - 1] = 0xff;
    memcpy(board->ram + DRIVER_TABLE, chain, 3 * sizeof *chain);
    chain[0] = (struct descriptor){DEVICES_RAM_BASE + DRIVER_TABLE, 3 * sizeof *chain,
                                   DESCRIPTOR_INDIRECT, 0};
    driver_submit(board);
    ck_assert(devices_finish_disk(board->devices) && !devices_finish_disk(board->devices));
    ck_assert(board->ram[DRIVER_DATA] == 'b' &&
              board->ram[DRIVER_DATA + 8 + SECTOR - 1] == BLOCK_DONE);
    board_destroy(board);
}
END_TEST

START_TEST(a_bad_chain_stops_the_disk_until_it_is_reset)
{
    static const struct {
        struct descriptor data;
        const char *words;
    } cases[] = {
        {{0x1000, SECTOR, DESCRIPTOR_WRITABLE | DESCRIPTOR_HAS_NEXT, 2}, "not in RAM"},
        {{DEVICES_RAM_BASE, 1, DESCRIPTOR_HAS_NEXT, DRIVER_QUEUE_SIZE}, "beyond the queue"},
        {{DEVICES_RAM_BASE, 1, DESCRIPTOR_HAS_NEXT, 0}, "loop"},
        {{DEVICES_RAM_BASE, SECTOR, 0, 0}, "not a request"},
    };
    struct board *board = create(false, false);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        driver_prepare(board, BLOCK_READ, 0, SECTOR)[1] = cases[i].data;
        driver_submit(board);
        devices_finish_disk(board->devices);
        ck_assert_ptr_nonnull(strstr(devices_disk_fault(board->devices), cases[i].words));
        ck_assert_uint_eq(driver_request(board, BLOCK_READ, 0, SECTOR), 0xff);
        board_write(board, DRIVER_SLOT + VIRTIO_STATUS, 4, 0);
        memset(board->ram, 0, DRIVER_RAM);
        driver_start(board);
        ck_assert_uint_eq(first_byte(board, 0), 'a');
    }
    board_destroy(board);
}
END_TEST

static void restore(struct board *board, const struct devices_snapshot *snapshot, uint16_t requests)
{
    devices_restore(board->devices, snapshot);
    driver_ring(board, DRIVER_AVAILABLE)->index = requests;
}

START_TEST(snapshots_nest_and_undo_writes_and_lines)
{
    struct board *board = create(true, false);
    struct devices_snapshot *outer = devices_snapshot(board->devices);
    fill(board, 0, 'x');
    struct devices_snapshot *inner = devices_snapshot(board->devices);
    for (int round = 0; round < 2; round++) {
        fill(board, 0, 'y');
        fill(board, 1, 'y');
        ck_assert_uint_eq(first_byte(board, 0), 'y');
        restore(board, inner, 1);
        ck_assert(first_byte(board, 0) == 'x' && first_byte(board, 1) == 'b');
    }
    ck_assert_uint_ne(board->lines[0], 0);
    restore(board, outer, 0);
    ck_assert_uint_eq(board->lines[0], 0);
    ck_assert_uint_eq(first_byte(board, 0), 'a');
    free(inner);
    free(outer);
    board_destroy(board);
}
END_TEST

TEST_MAIN("devices-disks", a_request_completes_later_and_by_interrupt,
          a_driver_that_never_acknowledges_gets_one_interrupt_a_request,
          a_request_that_cannot_be_done_says_so, a_chain_may_be_indirect_and_cut_anywhere,
          a_bad_chain_stops_the_disk_until_it_is_reset, snapshots_nest_and_undo_writes_and_lines)
