// Who must see a store to a mapping, and who may or may not.
#include "model/model.h"

#include "base/tests/suite.h"

enum {
    UNSURE = -1,
    FIRST = 0x10000, // the addresses of mappings
    SECOND = 0x20000,
};

static struct model model;
static struct task *const parent = &model.tasks[0], *const child = &model.tasks[1];
static struct source *file;

static void begin(enum coherence coherence)
{
    model_init(&model);
    model_start(&model, parent);
    file = sharing_file(&model.sharing, 0, coherence);
}

static void map(uint64_t start, uint64_t size, uint64_t offset, bool is_shared)
{
    sharing_map(&model.sharing, parent->space, (struct region){.start = start, .end = start + size},
                &(struct mapping){file, start, offset, start + size, start + size, OP_MMAP,
                                  .is_shared = is_shared});
}

static void fork_parent(void)
{
    model_start(&model, child);
    model_inherit(child, parent);
    sharing_inherit(&model.sharing, child->space, true);
}

static void store(const struct task *task, uint64_t address, uint8_t byte)
{
    sharing_store(&model.sharing, task->space, address, &byte, 1);
}

static int byte_in(const struct task *task, uint64_t address)
{
    uint8_t byte;
    space_read(task->space, address, &byte, 1);
    return space_is_known(task->space, address, 1) ? byte : UNSURE;
}

static int byte_in_file(uint64_t offset)
{
    uint8_t byte;
    object_read(&file->bytes, offset, &byte, 1);
    return object_is_sure(&file->bytes, offset, 1) && object_is_sure(&file->unsaved, offset, 1)
               ? byte
               : UNSURE;
}

static void unmap_all(void)
{
    space_remove(parent->space, 0, SECOND + FILE_SIZE_LIMIT);
    sharing_settle(&model.sharing, OP_MUNMAP);
}

START_TEST(a_mapping_reads_as_its_file_and_then_as_zeroes)
{
    begin(COHERENCE_NONE);
    map(FIRST, 0x2000, 0x1000, false);
    ck_assert_int_eq(byte_in(parent, FIRST + 5), file_first_byte(0, 0x1005));
    ck_assert_int_eq(byte_in(parent, FIRST + 0x1800), 0);
}
END_TEST

START_TEST(a_private_store_stays_in_its_space)
{
    begin(COHERENCE_FULL);
    map(FIRST, 0x1000, 0, false);
    store(parent, FIRST, 1);
    fork_parent();
    store(child, FIRST + 1, 2);
    ck_assert_int_eq(byte_in(child, FIRST), 1);
    ck_assert_int_eq(byte_in(parent, FIRST + 1), file_first_byte(0, 1));
    ck_assert_int_eq(byte_in_file(0), file_first_byte(0, 0));
}
END_TEST

START_TEST(under_posix_shared_mappings_agree_at_once_and_the_file_follows)
{
    begin(COHERENCE_MAPPINGS);
    map(FIRST, 0x2000, 0, true);
    map(SECOND, 0x1000, 0x1000, true);
    space_remove(parent->space, FIRST, FIRST + 0x1000); // what is left keeps its offset
    store(parent, FIRST + 0x1001, 1);
    ck_assert_int_eq(byte_in(parent, SECOND + 1), 1);
    ck_assert_int_eq(byte_in_file(0x1001), UNSURE);
    unmap_all();
    ck_assert_int_eq(byte_in_file(0x1001), 1);
}
END_TEST

START_TEST(the_assignment_owes_the_file_only_what_no_other_mapping_could_undo)
{
    begin(COHERENCE_NONE);
    map(FIRST, 0x1000, 0, true);
    store(parent, FIRST, 1);
    unmap_all();
    ck_assert_int_eq(byte_in_file(0), 1);

    map(FIRST, 0x1000, 0, true);
    fork_parent();
    store(parent, FIRST, 2);
    ck_assert_int_eq(byte_in(parent, FIRST), 2);
    ck_assert_int_eq(byte_in(child, FIRST), UNSURE);
    model_end(&model, child);
    unmap_all();
    ck_assert_int_eq(byte_in_file(0), UNSURE);
    ck_assert_int_eq(byte_in_file(0x100), file_first_byte(0, 0x100));
}
END_TEST

START_TEST(a_store_past_the_end_of_the_file_may_go_with_its_page)
{
    begin(COHERENCE_MAPPINGS);
    map(FIRST, 0x3000, 0, true);
    store(parent, FIRST + file->size, 1);
    space_remove(parent->space, FIRST + 0x2000, FIRST + 0x3000);
    map(SECOND, 0x3000, 0, true);
    ck_assert_int_eq(byte_in(parent, SECOND + file->size), UNSURE);
}
END_TEST

TEST_MAIN("sharing", a_mapping_reads_as_its_file_and_then_as_zeroes,
          a_private_store_stays_in_its_space,
          under_posix_shared_mappings_agree_at_once_and_the_file_follows,
          the_assignment_owes_the_file_only_what_no_other_mapping_could_undo,
          a_store_past_the_end_of_the_file_may_go_with_its_page)
