// Hart 0 changes a space while a second thread runs in it on hart 1.
#include "thread.h"
#include "array_file.h"
#include "bench.h"

#include "base/tests/suite.h"

enum {
    OTHER_HART = 1,
    FENCE_LIMIT = 16,
};

static struct space space, child;
static struct thread first, second;
static uint64_t free_at_start;
static uaddr_t watched;

// How things stood when each fence was done.
static struct moment {
    struct bench_fence fence;
    pte_t entry; // of the watched page
    uint64_t free_frames;
} moments[FENCE_LIMIT];
static unsigned moment_count;

static pte_t entry_at(uaddr_t address)
{
    struct slot slot = walk(&space.table, address);
    return slot_read(&slot);
}

static void note(struct bench_fence fence)
{
    ck_assert(moment_count < FENCE_LIMIT && fence.hart == OTHER_HART);
    moments[moment_count++] = (struct moment){fence, entry_at(watched), kalloc_free_frames()};
}

static void watch(uaddr_t page)
{
    watched = page;
    moment_count = 0;
    bench_on_fence = note;
}

// The heap has two pages.
static void start(bool lacks_asids)
{
    bench_start(SV39, NULL);
    free_at_start = kalloc_free_frames();
    bench_lacks_asids = lacks_asids;
    bench_on_fence = NULL;
    ck_assert(space_create(&space, paddr(0)) == VM_OK &&
              space_sbrk(&space, 2 * PAGE_SIZE, false) == VM_OK);
    first = thread_first(&space);
    ck_assert_int_eq(thread_clone(&first, &second), VM_OK);
    for (bench_hart = OTHER_HART + 1; bench_hart-- > 0;) {
        tlb_start_hart(&space.table);
        thread_switch(bench_hart ? &second : &first);
    }
    bench_hart = 0;
}

static void finish(void)
{
    bench_on_fence = NULL;
    ck_assert(!thread_exit(&first) && thread_exit(&second));
    ck_assert_uint_eq(kalloc_free_frames(), free_at_start);
}

static void expect_page_fence(unsigned moment)
{
    ck_assert_uint_gt(moment_count, moment);
    ck_assert(moments[moment].fence.kind == FENCE_PAGE &&
              moments[moment].fence.address.value == watched.value);
}

START_TEST(a_frame_is_freed_only_after_the_other_hart_has_fenced)
{
    for (int lacks_asids = 0; lacks_asids < 2; lacks_asids++) {
        uaddr_t old_end;
        start(lacks_asids);
        uint64_t free_before = kalloc_free_frames();
        watch(uaddr(PAGE_SIZE));
        ck_assert_int_eq(thread_sbrk(&first, -PAGE_SIZE, false, &old_end), VM_OK);
        expect_page_fence(0);
        ck_assert(moments[0].entry == 0 && moments[0].free_frames == free_before);
        ck_assert_uint_eq(moments[0].fence.asid, !lacks_asids);
        ck_assert(old_end.value == 2 * PAGE_SIZE && kalloc_free_frames() == free_before + 1);
        finish();
    }
}

START_TEST(fork_takes_write_access_away_and_no_two_frames_show_at_once)
{
    start(false);
    *(char *)frame_pointer(second.trapframe) = '2';
    watch(uaddr(0));
    ck_assert_int_eq(thread_fork(&second, &child), VM_OK);
    expect_page_fence(0);
    ck_assert(!(moments[0].entry & PTE_W) && *(char *)frame_pointer(child.trapframe) == '2');
    ck_assert(child.clones == 0 && !walkaddr(&child.table, second.trapframe_address).value);

    watch(uaddr(0));
    ck_assert_int_eq(thread_fault(&first, uaddr(0), PTE_W), VM_OK);
    expect_page_fence(0);
    ck_assert(moments[0].entry == 0 && entry_at(watched) & PTE_W);
    space_exit(&child);
    finish();
}

START_TEST(code_is_synchronised_everywhere_before_it_can_run)
{
    static struct array_file file;
    uaddr_t code;
    start(false);
    array_file_start(&file, 1);
    struct mapping_request request = {.size = 1, .permissions = PTE_X, .file = &file.core};
    ck_assert_int_eq(thread_mmap(&first, &request, &code), VM_OK);
    watch(code);
    ck_assert_int_eq(thread_fault(&first, code, PTE_X), VM_OK);
    ck_assert(moment_count == 1 && moments[0].fence.kind == FENCE_CODE);
    ck_assert(!(moments[0].entry & PTE_V));

    watch(uaddr(0));
    ck_assert_int_eq(thread_protect(&first, uaddr(0), PAGE_SIZE, PTE_RWX), VM_OK);
    ck_assert(moment_count == 1 && moments[0].fence.kind == FENCE_CODE);
    ck_assert(!(moments[0].entry & PTE_X));
    finish();
}

START_TEST(a_new_trapframe_is_fenced_into_place_and_the_first_can_be_reused)
{
    struct thread third;
    start(false);
    ck_assert_uint_eq(second.trapframe_address.value, TRAPFRAME.value - PAGE_SIZE);
    ck_assert(!thread_exit(&first));
    watch(TRAPFRAME);
    ck_assert_int_eq(thread_clone(&second, &third), VM_OK);
    expect_page_fence(0);
    ck_assert_uint_eq(pte_address(moments[0].entry).value, third.trapframe.value);
    ck_assert(third.trapframe_address.value == TRAPFRAME.value && !(moments[0].entry & PTE_U));
    first = third;
    finish();
}

START_TEST(trapframes_and_the_heap_share_the_top_pages)
{
    struct thread others[THREAD_LIMIT];
    uaddr_t old_end;
    start(false);
    for (unsigned i = 2; i < THREAD_LIMIT; i++)
        ck_assert_int_eq(thread_clone(&first, &others[i]), VM_OK);
    ck_assert_int_eq(thread_clone(&first, others), VM_NO_ROOM);
    int64_t room = (int64_t)(MAPPING_TOP.value - space.end.value);
    ck_assert_int_eq(thread_sbrk(&first, room + 1, true, &old_end), VM_EXISTS);
    ck_assert(!thread_exit(&others[THREAD_LIMIT - 1]));
    ck_assert_int_eq(thread_sbrk(&first, room + 1, true, &old_end), VM_OK);
    ck_assert_int_eq(thread_clone(&first, others), VM_NO_ROOM);
    for (unsigned i = 2; i < THREAD_LIMIT - 1; i++)
        ck_assert(!thread_exit(&others[i]));
    finish();

    start(false);
    bench_leave_free(0);
    ck_assert(thread_clone(&first, others) == VM_NO_MEMORY && space.clones == 1);
}

TEST_MAIN("thread", a_frame_is_freed_only_after_the_other_hart_has_fenced,
          fork_takes_write_access_away_and_no_two_frames_show_at_once,
          code_is_synchronised_everywhere_before_it_can_run,
          a_new_trapframe_is_fenced_into_place_and_the_first_can_be_reused,
          trapframes_and_the_heap_share_the_top_pages)
