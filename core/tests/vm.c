#include "bench.h"

#include "base/tests/suite.h"

#define MEBIBYTE (UINT64_C(1) << 20)

enum {
    READ_WRITE = PTE_R | PTE_W
};

static struct table table;
static uint64_t free_at_start;

static void start(enum paging_scheme scheme)
{
    bench_start(scheme, NULL);
    free_at_start = kalloc_free_frames();
    ck_assert_int_eq(uvmcreate(&table), VM_OK);
}

static uint64_t frames_in_use(void)
{
    return free_at_start - kalloc_free_frames();
}

static void map(uint64_t address, uint64_t size, uint64_t physical)
{
    ck_assert_int_eq(mappages(&table, uaddr(address), size, paddr(physical), READ_WRITE | PTE_U),
                     VM_OK);
}

static uint8_t byte_at(struct table *owner, uint64_t address)
{
    uint8_t byte = 0xff;
    ck_assert_int_eq(copyin(owner, &byte, uaddr(address), 1), VM_OK);
    return byte;
}

START_TEST(uses_the_tables_that_the_geometry_needs)
{
    start(SV39);
    map(paging.maxva - 3 * PAGE_SIZE, 3 * PAGE_SIZE, RAM_BASE);
    ck_assert_uint_eq(frames_in_use(), 3);
    map(0, 2 * PAGE_SIZE, 0x80100000);
    ck_assert_uint_eq(frames_in_use(), 5);
    struct slot slot = walk(&table, uaddr(0));
    ck_assert_uint_eq(slot_read(&slot) & ~(pte_t)(PTE_A | PTE_D), 0x20040017);
}
END_TEST

START_TEST(picks_the_largest_page_in_every_mode)
{
    for (enum paging_scheme scheme = SV32; scheme <= SV57; scheme++) {
        start(scheme);
        for (unsigned level = 0; level < paging.levels; level++) {
            map(level_span(level), level_span(level), 2 * level_span(level));
            ck_assert_uint_eq(walk(&table, uaddr(level_span(level))).level, level);
            ck_assert_uint_eq(walkaddr(&table, uaddr(2 * level_span(level) - 1)).value,
                              3 * level_span(level) - 1);
        }
        uvmfree(&table);
        ck_assert_uint_eq(frames_in_use(), 0);
    }
}
END_TEST

START_TEST(a_map_is_all_or_nothing)
{
    start(SV39);
    bench_leave_free(2); // enough for the first page's tables
    ck_assert_int_eq(mappages(&table, uaddr(2 * MEBIBYTE - PAGE_SIZE), 2 * PAGE_SIZE,
                              paddr(RAM_BASE), PTE_R | PTE_U),
                     VM_NO_MEMORY);
    ck_assert_uint_eq(walkaddr(&table, uaddr(2 * MEBIBYTE - PAGE_SIZE)).value, 0);
    ck_assert_uint_eq(kalloc_free_frames(), 2);
}
END_TEST

START_TEST(a_failed_split_changes_nothing)
{
    start(SV39);
    map(1024 * MEBIBYTE, 1024 * MEBIBYTE, RAM_BASE);
    bench_leave_free(1);
    ck_assert_int_eq(uvmunmap(&table, uaddr(1025 * MEBIBYTE), 1), VM_NO_MEMORY);
    ck_assert_uint_eq(walk(&table, uaddr(1025 * MEBIBYTE)).level, 2);
    ck_assert_uint_eq(kalloc_free_frames(), 1);
}
END_TEST

START_TEST(broken_preconditions_get_their_errors)
{
    start(SV39);
    map(PAGE_SIZE, PAGE_SIZE, RAM_BASE);
    ck_assert_int_eq(mappages(&table, uaddr(1), PAGE_SIZE, paddr(RAM_BASE), PTE_R), VM_INVALID);
    ck_assert_int_eq(mappages(&table, uaddr(0), PAGE_SIZE, paddr(RAM_BASE), PTE_W), VM_INVALID);
    ck_assert_int_eq(mappages(&table, uaddr(0), 2 * PAGE_SIZE, paddr(RAM_BASE), PTE_R), VM_EXISTS);
    ck_assert_int_eq(uvmunmap(&table, uaddr(paging.maxva), 1), VM_INVALID);
    ck_assert_int_eq(uvmclear(&table, uaddr(0)), VM_BAD_ADDRESS);
    ck_assert_int_eq(copyout(&table, uaddr(paging.maxva), "x", 1), VM_BAD_ADDRESS);
    ASSERT_PANICS(walk(&table, uaddr(paging.maxva)));
    ASSERT_PANICS(freewalk(&table));
}
END_TEST

START_TEST(a_copy_shares_until_it_is_written)
{
    struct table child;
    start(SV48);
    ck_assert_int_eq(uvmalloc(&table, uaddr(0), uaddr(2 * MEBIBYTE), READ_WRITE), VM_OK);
    ck_assert_int_eq(copyout(&table, uaddr(0x5000), "a", 1), VM_OK);
    ck_assert_int_eq(uvmcreate(&child), VM_OK);
    ck_assert_int_eq(uvmcopy(&table, &child, uaddr(2 * MEBIBYTE)), VM_OK);
    ck_assert_uint_eq(walkaddr(&child, uaddr(0x5000)).value, walkaddr(&table, uaddr(0x5000)).value);
    ck_assert_int_eq(copyout(&child, uaddr(0x5000), "b", 1), VM_OK);
    ck_assert_uint_eq(byte_at(&table, 0x5000), 'a');
    ck_assert_uint_eq(byte_at(&child, 0x5000), 'b');
    ck_assert_uint_eq(walkaddr(&child, uaddr(0x6000)).value, walkaddr(&table, uaddr(0x6000)).value);
    uvmfree(&table);
    uvmfree(&child);
    ck_assert_uint_eq(frames_in_use(), 0);
}
END_TEST

START_TEST(a_reservation_costs_what_is_touched)
{
    start(SV57);
    ck_assert_int_eq(uvmreserve(&table, uaddr(0), uaddr(paging.maxva), READ_WRITE), VM_OK);
    ck_assert_uint_eq(frames_in_use(), 1);
    ck_assert_uint_eq(byte_at(&table, paging.maxva / 3), 0);
    ck_assert_uint_eq(frames_in_use(), 1 + 4 + 1);
}
END_TEST

START_TEST(a_string_ends_within_its_limit)
{
    char string[8];
    start(SV32);
    ck_assert_int_eq(uvmalloc(&table, uaddr(0), uaddr(2 * PAGE_SIZE), READ_WRITE), VM_OK);
    ck_assert_int_eq(copyout(&table, uaddr(PAGE_SIZE - 2), "abcd", 4), VM_OK);
    ck_assert_int_eq(copyinstr(&table, string, uaddr(PAGE_SIZE - 2), 4), VM_TOO_LONG);
    ck_assert_int_eq(copyinstr(&table, string, uaddr(PAGE_SIZE - 2), 5), VM_OK);
    ck_assert_str_eq(string, "abcd");
}
END_TEST

TEST_MAIN("vm", uses_the_tables_that_the_geometry_needs, picks_the_largest_page_in_every_mode,
          a_map_is_all_or_nothing, a_failed_split_changes_nothing,
          broken_preconditions_get_their_errors, a_copy_shares_until_it_is_written,
          a_reservation_costs_what_is_touched, a_string_ends_within_its_limit)
