// Deferred fills, snapshots and trials, compared with plain arrays that are copied whole.
#include "machine/ram.h"

#include "base/random.h"
#include "base/tests/suite.h"

#define BASE UINT64_C(0x80000000)

enum {
    FRAMES = 6
};

struct plain {
    uint8_t frames[FRAMES][FRAME_SIZE];
};

static struct ram ram;
static struct plain now;
static struct random dice = {3};

static struct frame *frame_at(unsigned index)
{
    return ram_frame(&ram, BASE + index * FRAME_SIZE);
}

static void open_ram(bool defers)
{
    struct text error = {0};
    struct ram_span spans[] = {{BASE, BASE + 9 * FRAME_SIZE, FRAME_SPARE},
                               {BASE + 7 * FRAME_SIZE, BASE + 7 * FRAME_SIZE + 1, FRAME_ABSENT}};
    ck_assert(ram_open(&ram,
                       &(struct ram_plan){.spans = spans,
                                          .span_count = 2,
                                          .watching = defers ? WATCH_CHANGES : WATCH_EVERYTHING},
                       &error));
}

static void compare(unsigned index, size_t offset, size_t length)
{
    if (memcmp(ram_read(&ram, frame_at(index), lines_of(offset, length)) + offset,
               now.frames[index] + offset, length) != 0)
        ck_abort_msg("frame %u differs from 0x%zx on", index, offset);
}

static void play(unsigned count)
{
    while (count--) {
        unsigned index = random_below(&dice, FRAMES), other = random_below(&dice, FRAMES),
                 kind = random_below(&dice, 5);
        size_t offset = random_below(&dice, FRAME_SIZE),
               length = 1 + random_below(&dice, (FRAME_SIZE - offset) >> random_below(&dice, 8));
        uint8_t byte = random_below(&dice, 3);
        if (kind == 0) {
            ram_fill(&ram, frame_at(index), byte);
            memset(now.frames[index], byte, FRAME_SIZE);
        } else if (kind == 1) {
            ram_copy(&ram, frame_at(index), frame_at(other));
            memmove(now.frames[index], now.frames[other], FRAME_SIZE);
        } else if (kind == 2) {
            memset(ram_write(&ram, frame_at(index), lines_of(offset, length)) + offset, byte,
                   length);
            memset(now.frames[index] + offset, byte, length);
        } else if (kind == 3) {
            ram_settle(&ram);
        } else {
            compare(index, offset, length);
        }
    }
}

static void try_and_undo(void)
{
    struct plain before = now;
    ram_try(&ram);
    for (unsigned i = 0; i < 4; i++) {
        unsigned index = random_below(&dice, FRAMES);
        if (random_one_in(&dice, 2))
            ram_fill(&ram, frame_at(index), 9);
        else
            ram_write(&ram, frame_at(index), lines_of(100, 1))[100] = 8;
    }
    ram_undo(&ram);
    now = before;
}

START_TEST(history_is_exact)
{
    for (unsigned boot = 0; boot < 40; boot++) {
        open_ram(boot % 4);
        for (unsigned i = 0; i < FRAMES; i++)
            memset(now.frames[i], frame_at(i)->fill, FRAME_SIZE);
        play(10);
        ram_snapshot(&ram);
        struct plain snapshot = now;
        for (unsigned round = 0; round < 100; round++) {
            play(10);
            try_and_undo();
            play(10);
            ram_restore(&ram);
            now = snapshot;
            compare(round % FRAMES, 0, FRAME_SIZE);
        }
    }
}
END_TEST

START_TEST(starts_as_junk_with_gaps)
{
    open_ram(true);
    ck_assert_uint_ne(ram_read(&ram, frame_at(0), ALL_LINES)[77], 0);
    ck_assert(!frame_at(7) && frame_at(8) && !frame_at(9) && !ram_frame(&ram, BASE - 1));
}
END_TEST

START_TEST(lists_only_what_changed)
{
    open_ram(true);
    ram_snapshot(&ram);
    ram_read(&ram, frame_at(1), ALL_LINES);
    ram_write(&ram, frame_at(2), lines_of(63, 2));
    ck_assert(ram.changed.count == 1 && ram.changed.items[0] == frame_at(2));
    ck_assert_uint_eq(frame_at(2)->written, 3);
}
END_TEST

TEST_MAIN("ram", history_is_exact, starts_as_junk_with_gaps, lists_only_what_changed)
