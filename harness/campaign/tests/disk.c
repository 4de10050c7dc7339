// A campaign on a disk that is really full.

#include "tests/drive.h"

#include "campaign/store.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

static bool write_setting(const char *path, const char *format, unsigned value)
{
    FILE *file = fopen(path, "we");
    if (!file)
        return false;
    fprintf(file, format, value);
    return fclose(file) == 0;
}

// Only this process and its children see it.
static bool mount_small_disk(const char *folder)
{
    unsigned user = getuid(), group = getgid();
    bool apart =
        unshare(CLONE_NEWNS) == 0 || (unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 &&
                                      write_setting("/proc/self/setgroups", "deny", 0) &&
                                      write_setting("/proc/self/uid_map", "0 %u 1", user) &&
                                      write_setting("/proc/self/gid_map", "0 %u 1", group));
    return apart && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
           folder_create(folder, &(struct text){0}) &&
           mount("none", folder, "tmpfs", 0, "size=4m") == 0;
}

START_TEST(a_full_disk_spoils_nothing_and_hides_no_finding)
{
    drive_begin();
    if (!mount_small_disk("vmfuzz-out"))
        suite_skip("a full disk, since this system allows no private mount");
    RUN(0, "fuzz", BUGGY, "--seed", "1", "--jobs", "1", "--cases", "3", "--no-corpus");
    int filler = open("vmfuzz-out/filler", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    static const char block[4096];
    while (write(filler, block, sizeof block) > 0)
        continue;
    close(filler);

    struct command_run *run =
        START("fuzz", "--time", "1h", "--no-corpus", BUGGY, "--jobs", "2", "--engine", "both");
    drive_await(run, "replay: ");
    drive_await(run, "No space left on device; it will be tried again");
    drive_await(run, "libFuzzer takes over");
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 0);
    RUN(0, "replay", BUGGY, "vmfuzz-out/corpus");

    unlink("vmfuzz-out/filler");
    kill(run->process, SIGINT);
    ASSERT_HAS(drive_expect(run, 1)->output.bytes, "cannot add to the corpus: No space left");
    RUN(1, "replay", BUGGY, "vmfuzz-out/findings");
    drive_assert_tidy("vmfuzz-out");
    umount("vmfuzz-out");
}
END_TEST

TEST_MAIN("disk", a_full_disk_spoils_nothing_and_hides_no_finding)
