#include "machine/mmu.h"

#include "base/memory.h"
#include "base/tests/suite.h"

#define ROOT UINT64_C(0x80000000)
#define PAGE UINT64_C(0x80200000)

enum {
    USER_PAGE = ENTRY_V | ENTRY_R | ENTRY_W | ENTRY_U | ENTRY_A | ENTRY_D
};

// Every entry of the nth table from ROOT is path[n]; the rest of RAM is zeroes.
static uint64_t path[LEVEL_LIMIT];
static struct translation result;

static bool read_memory(void *context, uint64_t physical, unsigned bytes, uint64_t *value)
{
    (void)context, (void)bytes;
    uint64_t table = (physical - ROOT) >> FRAME_SHIFT;
    *value = table < LEVEL_LIMIT ? path[table] : 0;
    return physical >= ROOT;
}

static uint64_t entry_for(uint64_t physical, uint64_t flags)
{
    return physical >> FRAME_SHIFT << ENTRY_FRAME_SHIFT | flags;
}

static struct mmu machine(enum paging_mode mode, unsigned level, uint64_t entry)
{
    const struct geometry *geometry = geometry_of(mode);
    for (unsigned i = 0; i < LEVEL_LIMIT; i++)
        path[i] = entry_for(ROOT + (i + 1) * FRAME_SIZE, ENTRY_V);
    path[geometry->levels - 1 - level] = entry;
    return (struct mmu){.geometry = geometry, .root = ROOT, .read = read_memory};
}

static void assert_indices(enum paging_mode mode, uint64_t address,
                           const unsigned indices[LEVEL_LIMIT])
{
    const struct geometry *geometry = geometry_of(mode);
    for (unsigned i = 0; i < MINIMUM(geometry->levels, LEVEL_LIMIT); i++)
        ck_assert_uint_eq(geometry_index(geometry, address, geometry->levels - 1 - i), indices[i]);
}

START_TEST(worked_addresses)
{
    assert_indices(MODE_SV39, 0x40012345ab, (unsigned[LEVEL_LIMIT]){256, 9, 52});
    assert_indices(MODE_SV39, 0x3ffffff000, (unsigned[LEVEL_LIMIT]){255, 511, 511});
    assert_indices(MODE_SV32, 0x2000f0ab, (unsigned[LEVEL_LIMIT]){0x80, 0xf});
    struct mmu mmu = machine(MODE_SV39, 0, entry_for(PAGE, USER_PAGE));
    ck_assert_int_eq(mmu_translate(&mmu, 0x40012345ab, ACCESS_LOAD, &result), MMU_NOT_CANONICAL);
    ck_assert_int_eq(mmu_translate(&mmu, 0xffffffc0012345ab, ACCESS_LOAD, &result), MMU_OK);
    ck_assert_uint_eq(result.physical, PAGE + 0x5ab);
}
END_TEST

START_TEST(worked_entries)
{
    char letters[8];
    struct satp satp = satp_split(geometry_of(MODE_SV32), 0x80080253);
    ck_assert(satp.mode == 1 && satp.asid == 0 && satp.root == 0x80253000);
    ck_assert(entry_is_pointer(0x20095001) && entry_physical(0x20095001) == 0x80254000);
    ck_assert(entry_is_leaf(0x2008004f) && entry_physical(0x2008004f) == 0x80200000);
    entry_letters(0x2008004f, letters);
    ck_assert_str_eq(letters, "rwx--a-");
    ck_assert(entry_physical(0x20040017) == 0x80100000 &&
              entry_user_rights(0x20040017) == (ENTRY_R | ENTRY_W));
}
END_TEST

START_TEST(each_fault_has_its_reason_and_cause)
{
    static const struct {
        unsigned level;
        uint64_t physical, flags;
        enum access access;
        enum mmu_fault fault;
        unsigned cause;
    } cases[] = {
        {0, PAGE, USER_PAGE - ENTRY_V, ACCESS_LOAD, MMU_INVALID, 13},
        {0, PAGE, USER_PAGE - ENTRY_R, ACCESS_STORE, MMU_WRITE_ONLY, 15},
        {0, PAGE, USER_PAGE | UINT64_C(1) << 54, ACCESS_LOAD, MMU_RESERVED_BITS, 13},
        {0, PAGE, USER_PAGE | UINT64_C(1) << 63, ACCESS_LOAD, MMU_RESERVED_BITS, 13},
        {1, PAGE, ENTRY_V | ENTRY_A, ACCESS_FETCH, MMU_POINTER_FLAGS, 12},
        {1, PAGE, ENTRY_V | ENTRY_U, ACCESS_LOAD, MMU_POINTER_FLAGS, 13},
        {0, PAGE, ENTRY_V, ACCESS_LOAD, MMU_POINTER_TOO_DEEP, 13},
        {2, PAGE, USER_PAGE, ACCESS_LOAD, MMU_MISALIGNED_SUPERPAGE, 13},
        {0, PAGE, USER_PAGE - ENTRY_U, ACCESS_LOAD, MMU_NOT_USER, 13},
        {0, PAGE, ENTRY_V | ENTRY_X | ENTRY_U, ACCESS_LOAD, MMU_NOT_READABLE, 13},
        {0, PAGE, USER_PAGE - ENTRY_W, ACCESS_STORE, MMU_NOT_WRITABLE, 15},
        {0, PAGE, USER_PAGE, ACCESS_FETCH, MMU_NOT_EXECUTABLE, 12},
        {0, PAGE, USER_PAGE - ENTRY_A, ACCESS_LOAD, MMU_ACCESSED_CLEAR, 13},
        {0, PAGE, USER_PAGE - ENTRY_D, ACCESS_STORE, MMU_DIRTY_CLEAR, 15},
        {1, 0x1000, ENTRY_V, ACCESS_FETCH, MMU_TABLE_MISSING, 1},
        {0, 0x1000, USER_PAGE, ACCESS_LOAD, MMU_FRAME_MISSING, 5},
        {0, 0x1000, USER_PAGE, ACCESS_STORE, MMU_FRAME_MISSING, 7},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct mmu mmu =
            machine(MODE_SV39, cases[i].level, entry_for(cases[i].physical, cases[i].flags));
        mmu.traps_on_clear = true;
        ck_assert_int_eq(mmu_translate(&mmu, 0x1234, cases[i].access, &result), cases[i].fault);
        ck_assert_uint_eq(mmu_cause(result.fault, cases[i].access), cases[i].cause);
        ck_assert_ptr_nonnull(mmu_reason(result.fault));
    }
}
END_TEST

START_TEST(superpages_take_low_bits_from_the_address)
{
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++) {
        for (unsigned level = 0; level < geometry_of(mode)->levels; level++) {
            uint64_t span = geometry_span(geometry_of(mode), level),
                     high = UINT64_C(1) << (geometry_of(mode)->physical_bits - 1);
            struct mmu mmu = machine(mode, level, entry_for(high, USER_PAGE));
            ck_assert_int_eq(mmu_translate(&mmu, 2 * span - 1, ACCESS_STORE, &result), MMU_OK);
            ck_assert_uint_eq(result.physical, high + span - 1);
        }
    }
}
END_TEST

START_TEST(the_supervisor_needs_sum_and_never_fetches)
{
    struct mmu mmu = machine(MODE_SV48, 0, entry_for(PAGE, ENTRY_V | ENTRY_X | ENTRY_U));
    mmu.supervisor = mmu.mxr = true;
    ck_assert_int_eq(mmu_translate(&mmu, 0, ACCESS_LOAD, &result), MMU_USER_PAGE);
    mmu.sum = true;
    ck_assert_int_eq(mmu_translate(&mmu, 0, ACCESS_LOAD, &result), MMU_OK);
    ck_assert_int_eq(mmu_translate(&mmu, 0, ACCESS_FETCH, &result), MMU_USER_PAGE);
}
END_TEST

START_TEST(only_a_store_sets_dirty)
{
    uint64_t entry = entry_for(PAGE, USER_PAGE - ENTRY_A - ENTRY_D);
    struct mmu mmu = machine(MODE_SV57, 0, entry);
    mmu_translate(&mmu, 0, ACCESS_LOAD, &result);
    ck_assert_uint_eq(result.update, entry | ENTRY_A);
    mmu_translate(&mmu, 0, ACCESS_STORE, &result);
    ck_assert_uint_eq(result.update, entry | ENTRY_A | ENTRY_D);
    mmu_translate(&mmu, 0, ACCESS_FETCH, &result);
    ck_assert_uint_eq(result.update, 0);
}
END_TEST

TEST_MAIN("mmu", worked_addresses, worked_entries, each_fault_has_its_reason_and_cause,
          superpages_take_low_bits_from_the_address, the_supervisor_needs_sum_and_never_fetches,
          only_a_store_sets_dirty)
