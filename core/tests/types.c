// One kind of address in place of another must not compile.
#include "base/file.h"
#include "base/process.h"
#include "base/tests/suite.h"

#include <string.h>

static bool compiles(const char *statement)
{
    struct text output = {0};
    char *source =
        text_format("#include \"kalloc.h\"\n#include \"vm.h\"\n"
                    "void use(struct table *t, paddr_t p, kaddr_t k, uaddr_t u) { %s; }\n",
                    statement);
    ck_assert(file_write("mixed.c", source, strlen(source), &output));
    const char *core = SOURCE_ROOT "/core";
    const char *arguments[] = {COMPILER, "-ffreestanding", "-fsyntax-only", "-I", core, "mixed.c",
                               NULL};
    int status = process_run(arguments, NULL, 60, &output);
    ck_assert_msg(status == 0 || strstr(text_string(&output), "incompatible type"), "%s",
                  text_string(&output));
    free(source);
    text_free(&output);
    return status == 0;
}

START_TEST(the_right_kinds_compile)
{
    ck_assert(compiles("kfree(p); walkaddr(t, u); k = hw_kernel_address(p)"));
}
END_TEST

START_TEST(mixed_kinds_do_not)
{
    ck_assert(!compiles("kfree(u)"));
    ck_assert(!compiles("kfree(k)"));
    ck_assert(!compiles("walkaddr(t, p)"));
    ck_assert(!compiles("kaddr_pointer(u)"));
    ck_assert(!compiles("k = p"));
    ck_assert(!compiles("kfree(0x80000000)"));
}
END_TEST

TEST_MAIN("types", the_right_kinds_compile, mixed_kinds_do_not)
