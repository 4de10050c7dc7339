#include "base/memory.h"
#include "base/tests/suite.h"
#include "machine/devices/tests/board.h"

enum {
    FINISHER = 0x100000,
    RTC = 0x101000,
    SOFTWARE = 0x2000000,
    COMPARE = 0x2004000,
    TIME = 0x200bff8,
    PLIC = 0xc000000,
    CLAIM = 0xc203004, // of hart 1 in S mode
    UART = 0x10000000,
};

// The console and the clock interrupt hart 1, and the clock is the more urgent.
static struct board *create(void)
{
    struct board *board =
        board_create(&(struct devices_options){.xlen = 32, .harts = 2}, FRAME_SIZE);
    board_write(board, PLIC + 4 * 10, 4, 1);
    board_write(board, PLIC + 4 * 11, 4, 2);
    board_write(board, PLIC + 0x2180, 4, 3 << 10);
    return board;
}

static bool raised(const struct board *board, unsigned hart, enum cpu_interrupt line)
{
    return board->lines[hart] >> line & 1;
}

START_TEST(each_hart_has_its_timer_and_software_interrupt)
{
    struct board *board = create();
    board_write(board, COMPARE + 8, 4, 5);
    board_write(board, COMPARE + 12, 4, 1);
    ck_assert_uint_eq(devices_timer_due(board->devices, 1), 0x100000005);
    board->time = 0x100000004;
    devices_update(board->devices);
    ck_assert(raised(board, 0, CPU_MACHINE_TIMER) && !raised(board, 1, CPU_MACHINE_TIMER));
    board->time++;
    devices_update(board->devices);
    ck_assert(raised(board, 1, CPU_MACHINE_TIMER) && board_read(board, TIME + 4, 4) == 1);
    ck_assert_uint_eq(devices_timer_due(board->devices, 1), DEVICES_NEVER);
    board_write(board, TIME, 8, 5);
    ck_assert(!raised(board, 1, CPU_MACHINE_TIMER));
    ck_assert_uint_eq(devices_timer_due(board->devices, 1), 0x200000005);
    board_write(board, COMPARE + 8, 8, UINT64_MAX);
    ck_assert_uint_eq(devices_timer_due(board->devices, 1), DEVICES_NEVER);
    board_write(board, SOFTWARE + 4, 4, 1);
    ck_assert(raised(board, 1, CPU_MACHINE_SOFTWARE) && !raised(board, 0, CPU_MACHINE_SOFTWARE));
    board_destroy(board);
}
END_TEST

START_TEST(typed_bytes_interrupt_until_they_are_read)
{
    struct board *board = create();
    ck_assert_uint_eq(devices_type(board->devices, "ls", 2), 2);
    board_write(board, UART + 2, 1, 7);
    ck_assert(!raised(board, 1, CPU_SUPERVISOR_EXTERNAL));
    board_write(board, UART + 1, 1, 1);
    for (const char *next = "ls"; *next; next++) {
        ck_assert(raised(board, 1, CPU_SUPERVISOR_EXTERNAL) && !board->lines[0]);
        ck_assert_uint_eq(board_read(board, CLAIM, 4), 10);
        ck_assert(board_read(board, UART + 5, 1) == 0x61 &&
                  board_read(board, UART, 1) == (uint8_t)*next);
        ck_assert(!raised(board, 1, CPU_SUPERVISOR_EXTERNAL));
        board_write(board, CLAIM, 4, 10);
    }
    ck_assert(!raised(board, 1, CPU_SUPERVISOR_EXTERNAL) && board_read(board, UART + 5, 1) == 0x60);
    static const char flood[2 * DEVICES_INPUT_LIMIT];
    ck_assert_uint_eq(devices_type(board->devices, flood, sizeof flood), DEVICES_INPUT_LIMIT);
    board_destroy(board);
}
END_TEST

START_TEST(endless_output_keeps_its_end)
{
    struct board *board = create();
    for (unsigned i = 0; i < 3 * DEVICES_OUTPUT_LIMIT; i++)
        board_write(board, UART, 1, i % 251);
    const struct text *output = devices_output(board->devices);
    ck_assert_uint_eq(output->length, DEVICES_OUTPUT_LIMIT);
    ck_assert_uint_eq((uint8_t)output->bytes[0], 2 * DEVICES_OUTPUT_LIMIT % 251);
    board_destroy(board);
}
END_TEST

START_TEST(the_clock_follows_time_and_rings)
{
    struct board *board = create();
    board_write(board, COMPARE, 8, UINT64_MAX);
    board->time = DEVICES_TICKS_A_SECOND;
    uint64_t now = board_read(board, RTC, 4);
    now |= board_read(board, RTC + 4, 4) << 32;
    ck_assert_uint_eq(now, 1577836801000000000);
    board_write(board, RTC + 0x10, 4, 1);
    board_write(board, RTC + 0x0c, 4, (now + 250) >> 32);
    board_write(board, RTC + 0x08, 4, now + 250);
    board_write(board, UART + 1, 1, 2);
    board->time = devices_timer_due(board->devices, 0);
    ck_assert_uint_eq(board->time, DEVICES_TICKS_A_SECOND + 3);
    devices_update(board->devices);
    ck_assert_uint_eq(board_read(board, CLAIM, 4), 11);
    ck_assert_uint_eq(board_read(board, CLAIM, 4), 10);
    board_destroy(board);
}
END_TEST

START_TEST(the_owner_hears_of_power_off_and_reboot)
{
    struct board *board = create();
    board_write(board, FINISHER, 4, 0x1234);
    ck_assert(!board->off);
    board_write(board, FINISHER, 4, 0x73333);
    ck_assert(board->off && board->event == DEVICES_POWER_OFF && board->status == 7);
    board_write(board, FINISHER, 2, 0x7777);
    ck_assert(board->event == DEVICES_REBOOT);
    board_destroy(board);
}
END_TEST

START_TEST(what_is_not_there_faults_or_is_named)
{
    struct board *board = create();
    static const uint64_t faulting[][2] = {{0, 4},    {UART + 8, 1}, {0x10001200, 4},
                                           {PLIC, 8}, {TIME + 4, 8}, {0x20000000, 4}};
    uint64_t value;
    for (size_t i = 0; i < COUNT_OF(faulting); i++)
        ck_assert(!devices_read(board->devices, faulting[i][0], faulting[i][1], &value) &&
                  !devices_write(board->devices, faulting[i][0], faulting[i][1], 0));
    ck_assert(!devices_has(0x20000000) && devices_has(0x10100000));
    ck_assert_str_eq(devices_absent_name(0x20000000), "flash memory");
    ck_assert(!devices_absent_name(0) && !devices_absent_name(UART));
    board_destroy(board);
}
END_TEST

TEST_MAIN("devices-registers", each_hart_has_its_timer_and_software_interrupt,
          typed_bytes_interrupt_until_they_are_read, endless_output_keeps_its_end,
          the_clock_follows_time_and_rings, the_owner_hears_of_power_off_and_reboot,
          what_is_not_there_faults_or_is_named)
