// Building a tree: the cache, and what is said when it cannot be done.
#define COPY_NAME "build"
#include "backends/host/compile/tests/copy.h"

static void expect_refusal(const char *folder, const char *part)
{
    struct text error = {0};
    ck_assert_ptr_null(target_build(folder, VARIANT_CHECKED, &error));
    assert_mentions(text_string(&error), part);
    text_free(&error);
}

static void list_copy(struct text *listing)
{
    const char *arguments[] = {"find", ".", "-printf", "%p %s %T@ %C@\n", NULL};
    ck_assert_int_eq(process_run(arguments, COPY_FOLDER, 60, listing), 0);
}

START_TEST(the_tree_is_never_written_even_if_its_makefile_would)
{
    struct text before = {0}, after = {0};
    copy_make();
    copy_edit("Makefile", "K = kernel", "K = kernel\nSTAMP := $(shell touch stamp kernel/vm.c)");
    list_copy(&before);
    copy_build();
    list_copy(&after);
    ck_assert_str_eq(before.bytes, after.bytes);
    text_free(&before);
    text_free(&after);
}
END_TEST

START_TEST(every_kind_of_edit_is_seen_and_undoing_it_finds_the_old_library)
{
    static const char *const edits[][3] = {
        {"kernel/vm.c", "mapped twice", "mapped TWICE"},
        {"kernel/syscall.h", "SYS_write 16", "SYS_write 17"},
        {"conf/options.mk", "32", "48"},
    };
    copy_make();
    char *original = memory_string(copy_build());
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        copy_edit(edits[i][0], edits[i][1], edits[i][2]);
        ck_assert_str_ne(copy_build(), original);
        copy_edit(edits[i][0], edits[i][2], edits[i][1]);
        ck_assert_str_eq(copy_build(), original);
    }
    free(original);
}
END_TEST

START_TEST(sources_are_those_of_the_makefile)
{
    copy_make();
    copy_edit("kernel/extra.c", NULL, "#error this file is in the build\n");
    copy_build();
    copy_edit("Makefile", "main.o", "main.o extra.o");
    expect_refusal(COPY_FOLDER, "this file is in the build");
}
END_TEST

START_TEST(assembly_is_found_in_a_header_in_another_folder)
{
    copy_make();
    copy_edit("conf/idle.h", NULL, "static inline void idle(void) { asm(\"wfi\"); }\n");
    copy_edit("kernel/main.c", "static int ready;", "#include \"conf/idle.h\"\nstatic int ready;");
    copy_edit("kernel/main.c", "continue;", "idle();");
    copy_build();
}
END_TEST

START_TEST(a_broken_tree_gets_the_cause)
{
    static const char *const cases[][4] = {
        {"kernel/vm.c", "return zeroed_frame();", "return frame_of_zeroes;",
         "kernel/vm.c:16:12: error"},
        {"kernel/vm.c", "return zeroed_frame();", "return (void *)(uint64)getpid();",
         "undefined reference to getpid"},
        {"kernel/trap.c", "uint64 usertrap(", "uint64 user_trap(", "cannot find usertrap()"},
        {"Makefile", "conf/options.mk", "conf/absent.mk", "conf/absent.mk"},
        {"Makefile", "main.o", "main.o absent.o", "kernel/absent.o"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        copy_make();
        copy_edit(cases[i][0], cases[i][1], cases[i][2]);
        expect_refusal(COPY_FOLDER, cases[i][3]);
    }
}
END_TEST

START_TEST(a_folder_that_is_no_kernel_is_told_what_would_be)
{
    copy_make();
    expect_refusal(COPY_FOLDER "/kernel", "name the folder with the Makefile");
    expect_refusal(COPY_FOLDER "/conf", "is not an xv6 tree");
    expect_refusal(COPY_FOLDER "/Makefile", "Not a directory");
    expect_refusal(COPY_FOLDER "/absent", "No such file");
}
END_TEST

START_TEST(a_missing_compiler_or_cache_is_named)
{
    copy_make();
    setenv("VMFUZZ_CLANG", "no-such-clang", 1);
    expect_refusal(COPY_FOLDER, "VMFUZZ_CLANG names no-such-clang");
    setenv("XDG_CACHE_HOME", "/dev/null", 1);
    setenv("TMPDIR", "/dev/null", 1);
    expect_refusal(COPY_FOLDER, "set XDG_CACHE_HOME");
}
END_TEST

TEST_MAIN("build", the_tree_is_never_written_even_if_its_makefile_would,
          every_kind_of_edit_is_seen_and_undoing_it_finds_the_old_library,
          sources_are_those_of_the_makefile, assembly_is_found_in_a_header_in_another_folder,
          a_broken_tree_gets_the_cause, a_folder_that_is_no_kernel_is_told_what_would_be,
          a_missing_compiler_or_cache_is_named)
