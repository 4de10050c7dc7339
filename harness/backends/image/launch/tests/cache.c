#include "backends/image/launch/tests/tree.h"

#include <sys/wait.h>

// Like many real ones, it does not say what depends on a header or on the Makefile.
static const char makefile[] = "qemu: kernel\n\t" QEMU_LINE "\n"
                               "kernel: $(patsubst %.c,%.o,$(sort $(wildcard *.c)))\n\tcat $^ >$@\n"
                               "%.o: %.c\n\tcc -E -P $(FLAGS) $< -o $@\n";

static struct tree create(void)
{
    struct tree tree = tree_create(makefile);
    tree_write(&tree, "a.c", "#include \"outer.h\"\nWORD\n");
    tree_write(&tree, "outer.h", "#include \"deep/inner.h\"\n");
    tree_write(&tree, "deep/inner.h", "#define WORD first\n");
    tree_write(&tree, "b.c", "second\n");
    return tree;
}

START_TEST(an_unchanged_tree_is_not_built_again_and_never_written)
{
    struct tree tree = create();
    tree_shell(&tree, "find . -printf '%p %T@ %C@\\n' >../before");
    tree_expect_kernel(&tree, "first\nsecond");
    ck_assert(tree_printed(&tree, "b.c"));
    tree_shell(&tree, "find . -printf '%p %T@ %C@\\n' | cmp - ../before");
    uint64_t hash = tree.launch.hash;
    tree_shell(&tree, "touch a.c .a.c.swp; mkdir -p out/corpus; touch out/campaign.json");
    tree_expect_kernel(&tree, "first\nsecond");
    ck_assert_uint_eq(tree.progress.length, 0);
    ck_assert_uint_eq(tree.launch.hash, hash);
    tree_destroy(&tree);
}
END_TEST

START_TEST(an_edit_rebuilds_only_what_it_reaches)
{
    struct tree tree = create();
    tree_expect_kernel(&tree, "first");
    uint64_t hash = tree.launch.hash;
    char *earlier = memory_string(tree.launch.kernel);
    tree_shell(&tree, "echo '#define WORD other' >deep/inner.h; touch -d 2005-01-01 deep/inner.h");
    tree_expect_kernel(&tree, "other\nsecond");
    ck_assert(tree_printed(&tree, "a.c") && !tree_printed(&tree, "b.c"));
    ck_assert_uint_ne(tree.launch.hash, hash);
    ck_assert(file_contains(earlier, "first"));
    free(earlier);
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_deleted_file_and_a_changed_flag_count)
{
    struct tree tree = create();
    tree_expect_kernel(&tree, "second");
    tree_shell(&tree, "echo 'FLAGS = -Dsecond=flagged' >>Makefile");
    tree_expect_kernel(&tree, "flagged");
    tree_shell(&tree, "rm b.c");
    tree_expect_kernel(&tree, "first");
    ck_assert(!file_contains(tree.launch.kernel, "flagged"));
    tree_destroy(&tree);
}
END_TEST

START_TEST(products_that_came_with_the_tree_are_made_again)
{
    struct tree tree = create();
    tree_shell(&tree, "printf 'stale\\0' | tee a.o b.o kernel; touch -d tomorrow a.o b.o kernel;"
                      "echo 'a.o: /elsewhere/stddef.h' >a.d; printf 'blob\\0' >given.o;"
                      "printf 'kernel: given.o\\n-include *.d\\n' >>Makefile");
    tree_expect_kernel(&tree, "first\nsecond\nblob");
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_build_goes_on_from_an_error)
{
    struct tree tree = create();
    tree_write(&tree, "b.c", "#error unfinished\n");
    tree_expect(&tree, LAUNCH_BUILD_FAILED, "b.c:1:2: error");
    tree_expect(&tree, LAUNCH_BUILD_FAILED, "b.c:1:2: error");
    tree_write(&tree, "b.c", "finished\n");
    tree_expect_kernel(&tree, "first\nfinished");
    ck_assert(!tree_printed(&tree, "a.c"));
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_damaged_cache_is_rebuilt)
{
    static const char *const damages[] = {
        "echo junk >trees/*/tree/kernel",  "rm trees/*/tree/kernel",
        "truncate -s 40 trees/*/manifest", "truncate -s 9 trees/*/notes/launch",
        "truncate -s 1 images/*",          "set trees/*; rm -r $1; touch $1",
    };
    struct tree tree = create();
    tree_expect_kernel(&tree, "first\nsecond");
    for (size_t i = 0; i < COUNT_OF(damages); i++) {
        char *command = text_format("cd ../cache/vmfuzz; bash -ec '%s'", damages[i]);
        tree_shell(&tree, command);
        tree_expect_kernel(&tree, "first\nsecond");
        free(command);
    }
    tree_destroy(&tree);
}
END_TEST

START_TEST(processes_that_ask_at_once_share_one_build)
{
    struct tree tree = create();
    pid_t children[4];
    for (size_t i = 0; i < COUNT_OF(children); i++) {
        if ((children[i] = fork()) == 0) {
            tree_expect_kernel(&tree, "first\nsecond");
            _exit(10 + (tree.progress.length > 0));
        }
    }
    int total = 0;
    for (size_t i = 0; i < COUNT_OF(children); i++)
        total += process_wait(children[i]);
    ck_assert_int_eq(total, 41);
    tree_destroy(&tree);
}
END_TEST

START_TEST(a_home_that_cannot_be_written_is_done_without)
{
    struct tree tree = create();
    unsetenv("XDG_CACHE_HOME");
    setenv("HOME", "/dev/null", true);
    setenv("TMPDIR", tree.scratch, true);
    tree_expect_kernel(&tree, "first");
    ck_assert_ptr_eq(strstr(tree.launch.built, tree.scratch), tree.launch.built);
    tree_shell(&tree, "chmod a+w ../vmfuzz-*");
    tree_expect(&tree, LAUNCH_HOST_FAILED, "set XDG_CACHE_HOME");
    tree_destroy(&tree);
}
END_TEST

START_TEST(links_do_not_lead_a_build_into_the_tree)
{
    struct tree tree =
        tree_create("qemu:\n\tcat outside >inside/new; cp real/new kernel\n\t" QEMU_LINE);
    tree_shell(&tree, "mkdir real; ln -s \"$PWD/real\" inside; ln -s .. up; ln -s loop loop;"
                      "echo far >../far; ln -s ../far outside");
    tree_expect_kernel(&tree, "far");
    tree_shell(&tree, "test ! -e real/new; echo near >../far");
    tree_expect_kernel(&tree, "near");
    tree_destroy(&tree);
}
END_TEST

START_TEST(git_answers_in_the_copy_as_in_the_tree)
{
    struct tree tree = tree_create("qemu:\n\tgit log -1 --format='%D %s' >kernel\n\t" QEMU_LINE);
    tree_shell(&tree, "git init -q -b lab; git add .;"
                      "git -c user.name=a -c user.email=a commit -qm words");
    tree_expect_kernel(&tree, "HEAD -> lab words");
    tree_shell(&tree, "git checkout -qb other");
    tree_expect_kernel(&tree, "HEAD -> other");
    tree_shell(&tree, "mv .git ..");
    tree_write(&tree, "README", "The repository is above the tree.\n");
    tree_expect_kernel(&tree, "HEAD -> other, lab words");
    tree_destroy(&tree);
}
END_TEST

TEST_MAIN("launch-cache", an_unchanged_tree_is_not_built_again_and_never_written,
          an_edit_rebuilds_only_what_it_reaches, a_deleted_file_and_a_changed_flag_count,
          products_that_came_with_the_tree_are_made_again, a_build_goes_on_from_an_error,
          a_damaged_cache_is_rebuilt, processes_that_ask_at_once_share_one_build,
          a_home_that_cannot_be_written_is_done_without, links_do_not_lead_a_build_into_the_tree,
          git_answers_in_the_copy_as_in_the_tree)
