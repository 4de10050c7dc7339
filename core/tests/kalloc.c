#include "bench.h"

#include "base/random.h"
#include "base/tests/suite.h"

static struct memory_range range(uint64_t start, uint64_t end)
{
    return (struct memory_range){paddr(RAM_BASE + start), paddr(RAM_BASE + end)};
}

static bool touches(struct memory_range area, paddr_t frame)
{
    return frame.value < area.end.value && area.start.value < frame.value + PAGE_SIZE;
}

START_TEST(issues_each_usable_frame_once)
{
    static bool seen[RAM_SIZE / PAGE_SIZE];
    struct memory_map map = {
        .region_count = 2,
        .regions = {range(0x500800, 0x703000), range(0, 0x100000)},
        .reserved_count = 2,
        .reserved = {range(0x600fff, 0x601001), range(0x80000, 0x90000)},
    };
    bench_start(SV39, &map);
    uint64_t count = 0, promised = kalloc_free_frames();
    for (paddr_t frame; (frame = kalloc()).value; count++) {
        uint64_t offset = frame.value - RAM_BASE;
        ck_assert(offset < 0x100000 || (offset >= 0x501000 && offset < 0x703000));
        ck_assert(!touches(map.reserved[0], frame) && !touches(map.reserved[1], frame));
        ck_assert(!seen[offset / PAGE_SIZE]);
        seen[offset / PAGE_SIZE] = true;
    }
    ck_assert_uint_eq(count, promised);
    ck_assert_uint_eq(count, (0x202 - 2) + (0x100 - 0x10) - 3); // three frames hold the records
}
END_TEST

START_TEST(fills_frames_with_junk)
{
    bench_start(SV39, NULL);
    paddr_t frame = kalloc();
    const uint8_t *bytes = frame_pointer(frame);
    ck_assert_uint_eq(bytes[0], KALLOC_JUNK_ISSUED);
    ck_assert_uint_eq(bytes[PAGE_SIZE - 1], KALLOC_JUNK_ISSUED);
    kfree(frame);
    ck_assert_uint_eq(bytes[0], KALLOC_JUNK_FREED);
    ck_assert_uint_eq(bytes[PAGE_SIZE - 1], KALLOC_JUNK_FREED);
}
END_TEST

START_TEST(frees_at_the_last_reference)
{
    bench_start(SV39, NULL);
    paddr_t frame = kalloc();
    for (unsigned i = 0; i < 300; i++)
        kshare(frame);
    for (unsigned i = 0; i < 300; i++)
        ck_assert(kshared(frame) && !kfree(frame));
    ck_assert(!kshared(frame) && kfree(frame));
}
END_TEST

START_TEST(panics_at_a_frame_that_is_not_in_use)
{
    bench_start(SV39, NULL);
    paddr_t frame = kalloc();
    ASSERT_PANICS(kfree(paddr_add(frame, 8)));
    ASSERT_PANICS(kfree(paddr(RAM_BASE + RAM_SIZE)));
    kfree(frame);
    ASSERT_PANICS(kfree(frame));
    ASSERT_PANICS(kshare(frame));
}
END_TEST

static unsigned take_largest_blocks(void)
{
    unsigned count = 0;
    while (kalloc_block(KALLOC_MAX_ORDER).value)
        count++;
    return count;
}

START_TEST(blocks_are_aligned_and_merge_again)
{
    static paddr_t frames[RAM_SIZE / PAGE_SIZE];
    static bool in_use[RAM_SIZE / PAGE_SIZE];
    struct random random = {1};
    size_t count = 0;
    bench_start(SV39, NULL);
    for (unsigned round = 0; round < 3000 || count; round++) {
        unsigned order = random_below(&random, 5);
        paddr_t block = round < 3000 ? kalloc_block(order) : paddr(0);
        ck_assert_uint_eq(block.value % (PAGE_SIZE << order), 0);
        for (unsigned i = 0; block.value && i < 1U << order; i++) {
            frames[count] = paddr_add(block, i * PAGE_SIZE);
            bool *used = &in_use[(frames[count++].value - RAM_BASE) / PAGE_SIZE];
            if (*used)
                ck_abort_msg("a frame was issued twice");
            *used = true;
        }
        for (unsigned left = random_below(&random, 11); left && count; left--) {
            paddr_t *chosen = &frames[random_below(&random, count)];
            in_use[(chosen->value - RAM_BASE) / PAGE_SIZE] = !kfree(*chosen);
            *chosen = frames[--count];
        }
    }
    ck_assert_uint_eq(take_largest_blocks(), 7); // the records spoil the first of eight
}
END_TEST

TEST_MAIN("kalloc", issues_each_usable_frame_once, fills_frames_with_junk,
          frees_at_the_last_reference, panics_at_a_frame_that_is_not_in_use,
          blocks_are_aligned_and_merge_again)
