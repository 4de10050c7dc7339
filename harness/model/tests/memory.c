// The sparse model, held against one that stores every byte.
#include "model/memory.h"

#include "base/random.h"
#include "base/tests/suite.h"

enum {
    PAGES = 12,
    SIZE = PAGES * FRAME_SIZE,
    ABSENT = 0xff,
};

struct twin {
    struct memory memory;
    uint8_t permissions[PAGES], bytes[SIZE];
};

static struct random dice = {4};

static void clear(struct twin *twin, uint64_t start, uint64_t end)
{
    model_remove(&twin->memory, start, end);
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
        model_add(
            &twin->memory,
            (struct region){.start = start, .end = end, .must = permissions, .may = permissions});
        memset(twin->permissions + first, permissions, after - first);
    } else if (kind == 2) {
        model_copy(&twin->memory, &other->memory, end);
        memcpy(twin->permissions, other->permissions, after);
        memcpy(twin->bytes, other->bytes, end);
    } else if (kind == 3) {
        model_protect(&twin->memory, start, end, permissions);
        for (uint64_t page = first; page < after; page++)
            twin->permissions[page] = twin->permissions[page] == ABSENT ? ABSENT : permissions;
    } else if (kind > 3 && !memchr(twin->permissions + first, ABSENT, after - first)) {
        for (size_t i = 0; i < length; i++)
            data[i] = random_next(&dice);
        model_write(&twin->memory, address, data, length);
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
    model_read(&twin->memory, 0, bytes, SIZE);
    ck_assert(memcmp(bytes, twin->bytes, SIZE) == 0 &&
              model_reach(&twin->memory, address, UINT64_MAX, ENTRY_W).sure == reached - address &&
              model_is_full(&twin->memory, 0, SIZE) == !memchr(twin->permissions, ABSENT, PAGES));
}

START_TEST(agrees_with_a_dense_model)
{
    static struct twin twins[2];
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
    struct memory memory = {0};
    uint64_t size = UINT64_C(200) << 30;
    model_add(&memory, (struct region){.end = size, .must = ENTRY_R, .may = ENTRY_RWX});
    model_write(&memory, size - 1, "x", 1);
    ck_assert(memory.regions.count == 1 && memory.pages.count == 1);
    struct reach reach = model_reach(&memory, 1, UINT64_MAX, ENTRY_W);
    ck_assert(reach.sure == 0 && reach.possible == size - 1);
    model_free(&memory);
}
END_TEST

TEST_MAIN("memory", agrees_with_a_dense_model, a_huge_heap_is_cheap)
