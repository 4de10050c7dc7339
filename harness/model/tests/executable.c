#include "model/executable.h"

#include "base/tests/suite.h"
#include "trace/command.h"

static struct page_store store;
static struct executable executable = {.space.own.store = &store};

static enum loadability judge(const char *image, bool sound)
{
    static struct command command;
    struct text error = {0};
    ck_assert(command_build(&command, image, MODE_SV39, NULL, &error));
    executable_judge(&executable, (const uint8_t *)command.image.bytes, command.image.length,
                     &(struct loader_rules){.limit = UINT64_C(1) << 38, .sound = sound});
    return executable.loadability;
}

START_TEST(xv6_is_asked_for_less_than_the_core)
{
    static const struct {
        const char *image;
        enum loadability core, xv6;
    } cases[] = {
        {"default", LOAD_MUST, LOAD_MUST},
        {"elf,load=0x10120:8:8:rx", LOAD_MUST, LOAD_MAY},
        {"default,machine=62", LOAD_MUST_NOT, LOAD_MAY},
        {"default,entry=0x1000", LOAD_MUST_NOT, LOAD_MAY},
        {"default,ph1.vaddr=0", LOAD_MUST_NOT, LOAD_MAY},
        {"default,magic=0", LOAD_MUST_NOT, LOAD_MUST_NOT},
        {"default,ph1.memsz=1", LOAD_MUST_NOT, LOAD_MUST_NOT},
        {"default,ph1.memsz=-0x1000", LOAD_MUST_NOT, LOAD_MUST_NOT},
        {"default,trim=1", LOAD_MUST_NOT, LOAD_MUST_NOT},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_msg(judge(cases[i].image, true) == cases[i].core, "%s", cases[i].image);
        ck_assert_msg(judge(cases[i].image, false) == cases[i].xv6, "%s", cases[i].image);
    }
}
END_TEST

START_TEST(a_shared_page_has_both_permissions)
{
    ck_assert_int_eq(judge("elf,load=0x1000:8:0x1010:rx,load=0x2010:8:0x1000:rw", true), LOAD_MUST);
    ck_assert_ptr_null(space_region(&executable.space, 0));
    ck_assert_uint_eq(space_region(&executable.space, 0x1000)->may, ENTRY_R | ENTRY_X);
    ck_assert_uint_eq(space_region(&executable.space, 0x2000)->must, ENTRY_RWX);
    ck_assert_uint_eq(space_region(&executable.space, 0x3000)->may, ENTRY_R | ENTRY_W);
}
END_TEST

TEST_MAIN("executable", xv6_is_asked_for_less_than_the_core, a_shared_page_has_both_permissions)
