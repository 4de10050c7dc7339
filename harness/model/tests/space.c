// The sparse model, compared with one that stores every byte.
#include "model/model.h"

#include "base/random.h"
#include "base/tests/suite.h"

enum {
    PAGES = 12,
    SIZE = PAGES * FRAME_SIZE,
    ABSENT = 0xff,
};

struct twin {
    struct space space;
    uint8_t permissions[PAGES], bytes[SIZE];
};

static struct page_store store;
static struct random dice = {4};

static void clear(struct twin *twin, uint64_t start, uint64_t end)
{
    space_remove(&twin->space, start, end);
    memset(twin->permissions + start / FRAME_SIZE, ABSENT, (end - start) / FRAME_SIZE);
    memset(twin->bytes + start, 0, end - start);
}

static void change(struct twin *twin, const struct twin *other)
{
    uint64_t first = random_below(&dice, PAGES),
             after = first + 1 + random_below(&dice, PAGES - first);
    uint64_t start = first * FRAME_SIZE, end = after * FRAME_SIZE,
             address = start + random_below(&dice, end - start);
    uint8_t permissions = random_below(&dice, 4) * ENTRY_R, data[2 * FRAME_SIZE];
    size_t length =
        random_below(&dice, MINIMUM(sizeof data, end - address) >> random_below(&dice, 8));
    unsigned kind = random_below(&dice, 8);
    if (kind <= 2)
        clear(twin, kind == 2 ? 0 : start, end);
    if (kind == 1) {
        space_add(
            &twin->space,
            (struct region){.start = start, .end = end, .must = permissions, .may = permissions});
        memset(twin->permissions + first, permissions, after - first);
    } else if (kind == 2) {
        space_copy(&twin->space, &other->space, end);
        memcpy(twin->permissions, other->permissions, after);
        memcpy(twin->bytes, other->bytes, end);
    } else if (kind == 3) {
        space_protect(&twin->space, start, end, permissions);
        for (uint64_t page = first; page < after; page++)
            twin->permissions[page] = twin->permissions[page] == ABSENT ? ABSENT : permissions;
    } else if (kind > 3 && !memchr(twin->permissions + first, ABSENT, after - first)) {
        for (size_t i = 0; i < length; i++)
            data[i] = random_next(&dice);
        space_write(&twin->space, address, data, length);
        memcpy(twin->bytes + address, data, length);
    }
}

static void compare(const struct twin *twin)
{
    static uint8_t bytes[SIZE];
    uint64_t address = random_below(&dice, SIZE), reached = address;
    while (reached < SIZE && twin->permissions[reached / FRAME_SIZE] != ABSENT &&
           twin->permissions[reached / FRAME_SIZE] & ENTRY_W)
        reached += FRAME_SIZE - reached % FRAME_SIZE;
    space_read(&twin->space, 0, bytes, SIZE);
    ck_assert(memcmp(bytes, twin->bytes, SIZE) == 0 &&
              space_reach(&twin->space, address, UINT64_MAX, ENTRY_W).sure == reached - address &&
              space_is_full(&twin->space, 0, SIZE) == !memchr(twin->permissions, ABSENT, PAGES));
}

START_TEST(agrees_with_a_dense_model)
{
    static struct twin twins[2];
    space_init(&twins[0].space, &store);
    space_init(&twins[1].space, &store);
    clear(&twins[0], 0, SIZE);
    clear(&twins[1], 0, SIZE);
    for (unsigned round = 0; round < 10000; round++) {
        change(&twins[round % 2], &twins[1 - round % 2]);
        compare(&twins[random_below(&dice, 2)]);
    }
}
END_TEST

START_TEST(a_huge_heap_is_cheap)
{
    struct space space = {.own.store = &store};
    uint64_t size = UINT64_C(200) << 30;
    space_add(&space, (struct region){.end = size, .must = ENTRY_R, .may = ENTRY_RWX});
    space_write(&space, size - 1, "x", 1);
    ck_assert(space.regions.count == 1 && space.own.pages.count == 1);
    struct reach reach = space_reach(&space, 1, UINT64_MAX, ENTRY_W);
    ck_assert(reach.sure == 0 && reach.possible == size - 1);
    space_free(&space);
}
END_TEST

static struct model model;

static uint8_t byte_at(const struct task *task, uint64_t address)
{
    uint8_t byte;
    space_read(task->space, address, &byte, 1);
    return byte;
}

START_TEST(a_space_lasts_as_long_as_one_of_its_tasks)
{
    struct task *first = &model.tasks[0], *second = &model.tasks[1];
    model_init(&model);
    model_start(&model, first);
    model_join(&model, second, first->space);
    space_add(first->space, (struct region){.end = 0x1000});
    space_write(first->space, 5, "a", 1);
    model_end(&model, first);
    model_start(&model, first);
    ck_assert(byte_at(second, 5) == 'a' && byte_at(first, 5) == 0);
    ck_assert_uint_eq(model.processes, 2);
    const struct space *shared = second->space;
    model_end(&model, second);
    ck_assert_uint_eq(shared->regions.count, 0);
}
END_TEST

TEST_MAIN("space", agrees_with_a_dense_model, a_huge_heap_is_cheap,
          a_space_lasts_as_long_as_one_of_its_tasks)
