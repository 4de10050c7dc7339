#include "mmap.h"
#include "array_file.h"
#include "bench.h"

#include "base/memory.h"
#include "base/random.h"
#include "base/tests/suite.h"

#define GIBIBYTE (UINT64_C(1) << 30)

enum {
    READ_WRITE = PTE_R | PTE_W,
    FILE_SIZE = 2 * PAGE_SIZE + 100,
};

static struct space space, child;
static struct array_file file;
static uint64_t free_at_start;

static void start(enum paging_scheme scheme)
{
    bench_start(scheme, NULL);
    free_at_start = kalloc_free_frames();
    array_file_start(&file, FILE_SIZE);
    ck_assert_int_eq(space_create(&space, paddr(0)), VM_OK);
}

static void finish(void)
{
    space_exit(&space);
    ck_assert_uint_eq(kalloc_free_frames(), free_at_start);
    ck_assert_uint_eq(file.references, 0);
}

static struct mapping_request zeroes(uint64_t size, bool shared)
{
    return (struct mapping_request){.size = size, .permissions = READ_WRITE, .shared = shared};
}

static struct mapping_request of_file(uint64_t size, bool shared, uint64_t offset)
{
    return (struct mapping_request){size, READ_WRITE, shared, &file.core, false, offset};
}

static enum vm_status try_map(struct mapping_request request)
{
    uaddr_t address;
    return space_mmap(&space, &request, &address);
}

static uint64_t map(struct space *owner, struct mapping_request request)
{
    uaddr_t address;
    ck_assert_int_eq(space_mmap(owner, &request, &address), VM_OK);
    return address.value;
}

static enum vm_status unmap(uint64_t address, uint64_t size)
{
    return space_munmap(&space, uaddr(address), size);
}

// -1 if the page cannot be read.
static int load(struct space *owner, uint64_t address)
{
    uint8_t byte;
    return copyin(&owner->table, &byte, uaddr(address), 1) == VM_OK ? byte : -1;
}

static void store(struct space *owner, uint64_t address, uint8_t byte)
{
    ck_assert_int_eq(copyout(&owner->table, uaddr(address), &byte, 1), VM_OK);
}

START_TEST(takes_the_highest_gap_and_keeps_clear_of_the_heap)
{
    start(SV39);
    uint64_t first = map(&space, zeroes(2 * PAGE_SIZE + 1, false));
    ck_assert_uint_eq(first, MAPPING_TOP.value - 3 * PAGE_SIZE);
    ck_assert_int_eq(unmap(first + PAGE_SIZE, 1), VM_OK);
    ck_assert_uint_eq(map(&space, zeroes(2 * PAGE_SIZE, true)), first - 2 * PAGE_SIZE);
    ck_assert_uint_eq(map(&space, zeroes(1, true)), first + PAGE_SIZE);

    ck_assert_int_eq(space_sbrk(&space, first - 4 * PAGE_SIZE, true), VM_OK);
    ck_assert_int_eq(try_map(zeroes(2 * PAGE_SIZE, false)), VM_NO_ROOM);
    ck_assert_int_eq(space_sbrk(&space, 2 * PAGE_SIZE + 1, true), VM_EXISTS);
    ck_assert_int_eq(unmap(0, paging.maxva), VM_OK);
    ck_assert(load(&space, 0) == 0 && load(&space, first) == -1);
    ck_assert(slot_read((struct slot[]){walk(&space.table, TRAPFRAME)}));
    finish();
}

START_TEST(bad_requests_get_their_errors)
{
    start(SV32);
    ck_assert_int_eq(try_map(zeroes(0, false)), VM_INVALID);
    ck_assert_int_eq(try_map(zeroes(UINT64_MAX, false)), VM_INVALID);
    ck_assert_int_eq(try_map(zeroes(paging.maxva, false)), VM_NO_ROOM);
    ck_assert_int_eq(try_map(of_file(1, true, 1)), VM_INVALID);
    ck_assert_int_eq(try_map(of_file(1, true, paging.maxva)), VM_INVALID);
    ck_assert_int_eq(try_map((struct mapping_request){.size = 1, .permissions = PTE_W}),
                     VM_INVALID);
    ck_assert_int_eq(unmap(1, 1), VM_INVALID);
    ck_assert_int_eq(unmap(0, 0), VM_INVALID);
    ck_assert_int_eq(unmap(PAGE_SIZE, paging.maxva), VM_INVALID);

    struct mapping_request request = of_file(1, true, 0);
    request.read_only = true;
    ck_assert_int_eq(try_map(request), VM_DENIED);
    request.permissions = PTE_R;
    ck_assert_int_eq(space_protect(&space, uaddr(map(&space, request)), PAGE_SIZE, READ_WRITE),
                     VM_DENIED);
    finish();
}

START_TEST(a_full_list_can_be_trimmed_but_not_cut)
{
    start(SV39);
    uint64_t last = 0;
    for (unsigned i = 0; i < MAPPING_LIMIT; i++)
        last = map(&space, of_file(3 * PAGE_SIZE, true, 0));
    ck_assert_int_eq(try_map(zeroes(1, false)), VM_NO_ROOM);
    ck_assert_int_eq(unmap(last + PAGE_SIZE, 1), VM_NO_ROOM);
    ck_assert_int_eq(unmap(last + 2 * PAGE_SIZE, 2 * PAGE_SIZE), VM_OK);
    ck_assert_int_eq(load(&space, last + 4 * PAGE_SIZE), file.bytes[PAGE_SIZE]);
    finish();
}

START_TEST(costs_follow_what_is_touched)
{
    for (int shared = 0; shared < 2; shared++) {
        start(SV57);
        uint64_t address = map(&space, of_file(GIBIBYTE << 20, shared, 0));
        store(&space, address + (GIBIBYTE << 19), 'a');
        ck_assert_int_eq(space_fork(&space, &child), VM_OK);
        ck_assert_int_eq(load(&child, address + (GIBIBYTE << 19)), 'a');
        ck_assert_uint_lt(free_at_start - kalloc_free_frames(), 50);
        space_exit(&child);
        finish();
    }
}

START_TEST(shared_stores_reach_the_file_and_never_grow_it)
{
    start(SV48);
    uint64_t address = map(&space, of_file(3 * PAGE_SIZE, true, PAGE_SIZE));
    store(&space, map(&space, of_file(1, false, 0)), 'p');
    for (unsigned page = 0; page < 3; page++)
        store(&space, address + page * PAGE_SIZE + 99, 'a' + page);
    store(&space, address + PAGE_SIZE + 100, 'x');
    ck_assert_int_eq(unmap(address + PAGE_SIZE, 1), VM_OK);
    ck_assert(file.bytes[FILE_SIZE - 1] == 'b' && file.bytes[PAGE_SIZE + 99] != 'a');
    finish();
    ck_assert(file.bytes[PAGE_SIZE + 99] == 'a' && file.bytes[0] == 1 && file.size == FILE_SIZE);
}

// The model of the test below follows one byte of each page, in a window under MAPPING_TOP.
enum {
    SPACES = 3,
    WINDOW = 24, // pages, and so also too few for a full list
    STEPS = 6000,
    BYTE = 50,
};

struct page {
    bool mapped, shared;
    unsigned permissions;
    uint8_t *source; // the byte in a file or in shared zeroes; NULL once the page is its own
    uint8_t own;
};

static struct model {
    struct random random;
    struct space spaces[SPACES];
    struct page pages[SPACES][WINDOW];
    uint8_t file[2 * ARRAY_FILE_PAGES], zeroes[STEPS][4];
    unsigned step, shortages;
} model;

static uint64_t below(uint64_t limit)
{
    return random_below(&model.random, limit);
}

static uaddr_t address_of(unsigned page)
{
    return uaddr(MAPPING_TOP.value - (WINDOW - page) * PAGE_SIZE);
}

static unsigned any_permissions(void)
{
    static const unsigned choices[] = {0, PTE_R, PTE_X, READ_WRITE, READ_WRITE, PTE_RWX};
    return choices[below(COUNT_OF(choices))];
}

static unsigned mapped_pages(const struct page *pages, unsigned first, unsigned count)
{
    unsigned mapped = 0;
    for (unsigned i = first; i < first + count; i++)
        mapped += pages[i].mapped;
    return mapped;
}

static enum vm_status step_mmap(struct space *owner, struct page *pages)
{
    unsigned count = 1 + below(4), offset = below(ARRAY_FILE_PAGES), first = WINDOW - count;
    while (mapped_pages(pages, first, count))
        if (first-- == 0)
            return VM_OK;
    struct mapping_request request = of_file(count * PAGE_SIZE, below(2), offset * PAGE_SIZE);
    request.permissions = any_permissions();
    request.file = below(2) ? request.file : NULL;
    uaddr_t address = address_of(first);
    enum vm_status status = space_mmap(owner, &request, &address);
    ck_assert_uint_eq(address.value, address_of(first).value);
    uint8_t *source = request.file ? &model.file[offset] : model.zeroes[model.step];
    for (unsigned i = 0; status == VM_OK && i < count; i++)
        pages[first + i] = (struct page){true, request.shared, request.permissions, source + i, 0};
    return status;
}

static enum vm_status step_range(struct space *owner, struct page *pages)
{
    unsigned first = below(WINDOW), count = 1 + below(smaller(3, WINDOW - first));
    unsigned permissions = any_permissions();
    bool unmaps = below(2) || mapped_pages(pages, first, count) < count;
    enum vm_status status =
        unmaps ? space_munmap(owner, address_of(first), count * PAGE_SIZE)
               : space_protect(owner, address_of(first), count * PAGE_SIZE, permissions);
    for (unsigned i = first; status == VM_OK && i < first + count; i++) {
        pages[i].mapped &= !unmaps;
        pages[i].permissions = permissions;
    }
    return status;
}

// Whether the byte is one of the file's pages that lies past its end.
static bool is_past_end(const uint8_t *source)
{
    uintptr_t page = (uintptr_t)source - (uintptr_t)model.file;
    return page < sizeof model.file && page * PAGE_SIZE + BYTE >= file.size;
}

static enum vm_status step_access(struct space *owner, struct page *pages)
{
    unsigned index = below(WINDOW);
    struct page *page = &pages[index];
    bool stores = below(2) && !(page->shared && is_past_end(page->source));
    uint8_t byte = below(256);
    uaddr_t address = uaddr_add(address_of(index), BYTE);
    enum vm_status status = stores ? copyout(&owner->table, address, &byte, 1)
                                   : copyin(&owner->table, &byte, address, 1);
    if (!page->mapped || !(page->permissions & (stores ? PTE_W : PTE_R))) {
        ck_assert_int_eq(status, VM_BAD_ADDRESS);
        return VM_OK;
    }
    if (status != VM_OK)
        return status;
    if (!page->shared && page->source) {
        page->own = *page->source;
        page->source = NULL;
    }
    uint8_t *place = page->source ? page->source : &page->own;
    if (stores)
        *place = byte;
    ck_assert_uint_eq(byte, *place);
    return VM_OK;
}

static enum vm_status step_file(struct space *owner, struct page *pages)
{
    static uint8_t bytes[PAGE_SIZE];
    (void)owner, (void)pages;
    unsigned page = below(ARRAY_FILE_PAGES);
    bool exists = page * PAGE_SIZE < file.size;
    if (below(30) == 0) {
        vm_file_truncate(&file.core);
        memset(model.file, 0, sizeof model.file);
    } else if (below(2)) {
        ck_assert_uint_eq(vm_file_read(&file.core, page * PAGE_SIZE + BYTE, bytes, 1), exists);
        ck_assert(!exists || bytes[0] == model.file[page]);
    } else {
        bool fits = page * PAGE_SIZE <= file.size;
        bytes[BYTE] = below(256);
        ck_assert_int_eq(vm_file_write(&file.core, page * PAGE_SIZE, bytes, PAGE_SIZE), fits);
        model.file[page] = fits ? bytes[BYTE] : 0;
    }
    return VM_OK;
}

// Replaces another space with a copy of this one.
static enum vm_status step_fork(struct space *owner, struct page *pages)
{
    unsigned other = (owner - model.spaces + 1 + below(SPACES - 1)) % SPACES;
    enum vm_status status = space_fork(owner, &child);
    if (status == VM_OK) {
        space_exit(&model.spaces[other]);
        model.spaces[other] = child;
        child = (struct space){0};
        memcpy(model.pages[other], pages, sizeof model.pages[other]);
    }
    return status;
}

// Half of the steps find only a few free frames, and must then either succeed or keep none.
static void take_step(void)
{
    static enum vm_status (*const steps[])(struct space *, struct page *) = {
        step_mmap,   step_mmap,   step_range,  step_range, step_access,
        step_access, step_access, step_access, step_file,  step_fork};
    static paddr_t withheld[RAM_SIZE / PAGE_SIZE];
    unsigned count = 0, index = below(SPACES);
    for (uint64_t left = below(2) ? below(8) : UINT64_MAX; kalloc_free_frames() > left;)
        withheld[count++] = kalloc();
    uint64_t free_before = kalloc_free_frames();
    enum vm_status status = steps[below(COUNT_OF(steps))](&model.spaces[index], model.pages[index]);
    ck_assert(status == VM_OK ||
              (status == VM_NO_MEMORY && count && kalloc_free_frames() == free_before));
    model.shortages += status == VM_NO_MEMORY;
    while (count)
        kfree(withheld[--count]);
}

START_TEST(agrees_with_a_model_under_shortages)
{
    struct memory_map small = {.region_count = 1,
                               .regions = {{paddr(RAM_BASE), paddr(RAM_BASE + 200 * PAGE_SIZE)}}};
    for (enum paging_scheme scheme = SV32; scheme <= SV57; scheme += SV57 - SV32) {
        model = (struct model){.random = {scheme}};
        bench_start(scheme, &small);
        free_at_start = kalloc_free_frames();
        array_file_start(&file, 0);
        for (unsigned i = 0; i < SPACES; i++)
            ck_assert_int_eq(space_create(&model.spaces[i], paddr(0)), VM_OK);
        for (; model.step < STEPS; model.step++)
            take_step();
        for (unsigned i = 0; i < SPACES; i++)
            space_exit(&model.spaces[i]);
        for (unsigned page = 0; page * PAGE_SIZE < file.size; page++)
            ck_assert_uint_eq(file.bytes[page * PAGE_SIZE + BYTE], model.file[page]);
        ck_assert(kalloc_free_frames() == free_at_start && file.references == 0);
        ck_assert_uint_gt(model.shortages, STEPS / 50);
    }
}

// Here the placeholders are large, so that each call needs several tables.
START_TEST(a_call_that_runs_short_keeps_no_frame)
{
    for (int call = 0; call < 3; call++) {
        enum vm_status status = VM_NO_MEMORY;
        for (unsigned left = 0; status != VM_OK; left++) {
            start(SV48);
            uaddr_t middle = uaddr(call ? map(&space, zeroes(9 * GIBIBYTE, true)) + GIBIBYTE : 0);
            bench_leave_free(left);
            status = call == 0   ? try_map(zeroes(9 * GIBIBYTE, true))
                     : call == 1 ? unmap(middle.value, 4 * GIBIBYTE)
                                 : space_fault(&space, middle, PTE_W);
            ck_assert(status == VM_OK ? left > 1 : kalloc_free_frames() == left);
        }
    }
}

TEST_MAIN("mmap", takes_the_highest_gap_and_keeps_clear_of_the_heap, bad_requests_get_their_errors,
          a_full_list_can_be_trimmed_but_not_cut, costs_follow_what_is_touched,
          shared_stores_reach_the_file_and_never_grow_it, agrees_with_a_model_under_shortages,
          a_call_that_runs_short_keeps_no_frame)
