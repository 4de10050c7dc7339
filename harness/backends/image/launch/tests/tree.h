// A tiny tree in a scratch folder, with a cache of its own.
#pragma once

#include "backends/image/launch/launch.h"
#include "base/process.h"
#include "base/tests/suite.h"

#include <sys/stat.h>
#include <unistd.h>

#define QEMU_LINE "qemu-system-riscv64 -machine virt -bios none -kernel kernel"

struct tree {
    char *scratch, *folder;
    const char *command;
    double silent_seconds;
    struct launch launch;
    struct text error, progress;
};

static inline void tree_shell(const struct tree *tree, const char *command)
{
    struct text output = {0};
    int status =
        process_run((const char *[]){"sh", "-ec", command, NULL}, tree->folder, 60, &output);
    ck_assert_msg(status == 0, "%s: %s", command, text_string(&output));
    text_free(&output);
}

static inline void tree_write(const struct tree *tree, const char *name, const char *contents)
{
    struct text error = {0};
    char *path = text_format("%s/%s", tree->folder, name);
    char *folder = text_format("%.*s", (int)(file_base_name(path) - path), path);
    ck_assert(folder_create(folder, &error) &&
              file_write(path, contents, strlen(contents), &error));
    free(folder);
    free(path);
}

// Its name has a space, as users' folders do.
static inline struct tree tree_create(const char *makefile)
{
    char pattern[] = "/tmp/vmfuzz launch-XXXXXX";
    ck_assert_ptr_nonnull(mkdtemp(pattern));
    struct tree tree = {.scratch = realpath(pattern, NULL)};
    tree.folder = text_format("%s/tree", tree.scratch);
    char *cache = text_format("%s/cache", tree.scratch);
    setenv("XDG_CACHE_HOME", cache, true);
    free(cache);
    ck_assert_int_eq(mkdir(tree.folder, 0777), 0);
    if (makefile)
        tree_write(&tree, "Makefile", makefile);
    return tree;
}

static inline void tree_destroy(struct tree *tree)
{
    folder_remove(tree->scratch);
    free(tree->scratch);
    free(tree->folder);
    launch_free(&tree->launch);
    text_free(&tree->error);
    text_free(&tree->progress);
}

static inline void tree_note_progress(void *progress, const char *line)
{
    text_printf(progress, "%s\n", line);
}

static inline void tree_expect(struct tree *tree, enum launch_status wanted, const char *words)
{
    launch_free(&tree->launch);
    text_clear(&tree->error);
    text_clear(&tree->progress);
    struct launch_request request = {.folder = tree->folder,
                                     .command = tree->command,
                                     .progress = tree_note_progress,
                                     .context = &tree->progress,
                                     .silent_seconds = tree->silent_seconds};
    enum launch_status status = launch_find(&request, &tree->launch, &tree->error);
    ck_assert_msg(status == wanted && strstr(text_string(&tree->error), words), "status %d: %s\n%s",
                  status, text_string(&tree->error), text_string(&tree->progress));
}

static inline bool tree_printed(const struct tree *tree, const char *words)
{
    return strstr(text_string(&tree->progress), words) != NULL;
}

static inline bool file_contains(const char *path, const char *words)
{
    struct text contents = {0}, error = {0};
    ck_assert_msg(file_read(path, 1 << 24, &contents, &error), "%s", text_string(&error));
    bool found = memmem(text_string(&contents), contents.length, words, strlen(words)) != NULL;
    text_free(&contents);
    return found;
}

static inline void tree_expect_kernel(struct tree *tree, const char *words)
{
    tree_expect(tree, LAUNCH_READY, "");
    ck_assert_msg(file_contains(tree->launch.kernel, words), "the kernel lacks %s", words);
}
