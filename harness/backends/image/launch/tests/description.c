#include "backends/image/description.h"
#include "backends/image/launch/tests/tree.h"

#include <elf.h>

static struct description *describe(const char *folder, char **path)
{
    struct text error = {0};
    enum launch_status status =
        description_make(&(struct launch_request){.folder = folder}, path, &error);
    ck_assert_msg(status == LAUNCH_READY, "%s", text_string(&error));
    ck_assert(description_is_at(*path));
    struct description *description = description_open(*path, &error);
    ck_assert_msg(description, "%s", text_string(&error));
    return description;
}

static unsigned word_size_of(const char *path)
{
    struct text bytes = {0}, error = {0};
    ck_assert(file_read(path, 1 << 24, &bytes, &error) && bytes.length > EI_CLASS);
    unsigned bits = bytes.bytes[EI_CLASS] == ELFCLASS32 ? 32 : 64;
    text_free(&bytes);
    return bits;
}

START_TEST(a_tree_is_described_as_it_was_and_in_any_folder)
{
    struct tree tree = tree_create("qemu:\n\techo one >kernel; echo two >disk\n\t" QEMU_LINE
                                   " -m 64M -smp 3 -drive file=disk,if=none,id=x"
                                   " -device virtio-blk-device,drive=x,bus=virtio-mmio-bus.0\n");
    tree_write(&tree, "syscall.h", "#define SYS_fork 9\n#define SYS_exit 4\n#define NPROC (8*8)\n");
    char *folder = text_format("%s/caf\xe9", tree.scratch), *path;
    ck_assert_int_eq(rename(tree.folder, folder), 0);
    description_close(describe(folder, &path));
    folder_remove(folder);

    struct description *description = description_open(path, &tree.error);
    const struct launch *launch = description_launch(description, &(struct machine_options){0});
    uint64_t value = 0;
    ck_assert(!description_is_core(description));
    ck_assert_str_eq(launch->root, folder);
    ck_assert(launch->harts == 3 && launch->ram_size == 64 << 20 && !launch->initrd);
    ck_assert(file_contains(launch->kernel, "one") && file_contains(launch->disks[0].file, "two"));
    ck_assert(description_call(description, "fork", &value) && value == 9);
    ck_assert(description_constant(description, "NPROC", &value) && value == 64);
    ck_assert(!description_call(description, "mmap", &value));
    ck_assert_str_eq(description_calls(description), "fork exit");

    unlink(launch->kernel);
    ck_assert(!description_open(path, &tree.error) && strstr(tree.error.bytes, "rebuild"));
    ck_assert(truncate(path, 40) == 0 && !description_open(path, &tree.error));
    description_close(description);
    free(path);
    free(folder);
    tree_destroy(&tree);
}
END_TEST

START_TEST(the_shipped_kernel_follows_the_options)
{
    char *path;
    uint64_t value = 0;
    struct description *description = describe(NULL, &path);
    struct machine_options options = {.mode = MODE_SV32, .harts = 2, .ram = 32 << 20};
    struct launch narrow = *description_launch(description, &options);
    ck_assert(description_is_core(description) && description_call(description, "fork", &value));
    ck_assert(narrow.xlen == 32 && word_size_of(narrow.kernel) == 32 && narrow.harts == 2);
    ck_assert_str_eq(narrow.append, "sv32");
    options.mode = MODE_SV57;
    struct launch wide = *description_launch(description, &options);
    ck_assert(word_size_of(wide.kernel) == 64 && !wide.firmware && wide.hash != narrow.hash);
    ck_assert_str_eq(wide.append, "sv57");
    options.firmware = FIRMWARE_OPENSBI;
    char *opensbi = launch_find_opensbi(64);
    ck_assert((description_launch(description, &options)->firmware != NULL) == (opensbi != NULL));
    description_close(description);
    free(opensbi);
    free(path);
}
END_TEST

START_TEST(fw_is_built_around_a_copy_of_the_core)
{
    struct tree tree = tree_create(NULL);
    setenv("XDG_CACHE_HOME", BUILD_ROOT "/cache", true); // which keeps the unchanged files' objects
    tree_shell(&tree, "cp '" SOURCE_ROOT "'/core/*.[ch] .; echo 'int own_variable;' >>vm.c");
    char *path;
    struct description *description = describe(tree.folder, &path);
    const struct launch *launch = description_launch(description, &(struct machine_options){0});
    ck_assert(description_is_core(description) && file_contains(launch->symbols, "own_variable"));
    description_close(description);
    free(path);

    tree_shell(&tree, "rm kvm.h");
    ck_assert_int_eq(
        description_make(&(struct launch_request){.folder = tree.folder}, &path, &tree.error),
        LAUNCH_BUILD_FAILED);
    ck_assert(!path && strstr(tree.error.bytes, "kvm.h"));
    tree_destroy(&tree);
}
END_TEST

TEST_MAIN("description", a_tree_is_described_as_it_was_and_in_any_folder,
          the_shipped_kernel_follows_the_options, fw_is_built_around_a_copy_of_the_core)
