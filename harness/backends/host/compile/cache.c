#include "backends/host/compile/cache.h"

#include "base/file.h"
#include "base/random.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    SPARED_SECONDS = 600
};

static char *folder;

static char *choose_folder(void)
{
    const char *base = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");
    if (base && base[0] == '/')
        return text_format("%s/vmfuzz", base);
    const struct passwd *user = home && home[0] == '/' ? NULL : getpwuid(getuid());
    return text_format("%s/.cache/vmfuzz", user ? user->pw_dir : home ? home : "");
}

bool cache_open(struct text *error)
{
    free(folder);
    folder = choose_folder();
    if (!folder_create(folder, error))
        return text_fail(error, "; set XDG_CACHE_HOME to a folder that you can write to");
    if (access(folder, W_OK) != 0)
        return text_fail(error, "cannot write to %s: %s; set XDG_CACHE_HOME to another folder",
                         folder, strerror(errno));
    return true;
}

char *cache_path(uint64_t key, const char *suffix)
{
    return text_format("%s/%016" PRIx64 "%s", folder, key, suffix);
}

// A process id would not do: the nodes of a cluster may share the folder.
char *cache_scratch_path(void)
{
    uint64_t key = 0;
    if (getrandom(&key, sizeof key, 0) != sizeof key)
        fatal("cannot get random bytes: %s", strerror(errno));
    return cache_path(key, ".scratch");
}

bool cache_holds(const char *path)
{
    return utimensat(AT_FDCWD, path, NULL, 0) == 0 || file_exists(path);
}

bool cache_commit(const char *scratch, const char *path, struct text *error)
{
    return rename(scratch, path) == 0 ||
           text_fail(error, "cannot write %s: %s", path, strerror(errno));
}

char *cache_store(const struct text *text, const char *suffix, struct text *error)
{
    char *path = cache_path(hash_bytes(0, text_string(text), text->length), suffix);
    if (cache_holds(path) || file_write(path, text_string(text), text->length, error))
        return path;
    free(path);
    return NULL;
}

struct entry {
    const char *path;
    time_t used;
    uint64_t size;
};

static int newest_first(const void *a, const void *b)
{
    const struct entry *first = a, *second = b;
    return (first->used < second->used) - (first->used > second->used);
}

void cache_trim(uint64_t limit)
{
    string_list paths = {0};
    struct text ignored = {0};
    folder_list(folder, &paths, &ignored);
    struct entry *entries = memory_zeroed(paths.count + 1, sizeof *entries);
    size_t count = 0;
    VECTOR_EACH(path, &paths) {
        struct stat status;
        if (lstat(*path, &status) == 0)
            entries[count++] = (struct entry){*path, status.st_mtime, (uint64_t)status.st_size};
    }
    qsort(entries, count, sizeof *entries, newest_first);
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        total += entries[i].size;
        if (total > limit && time(NULL) - entries[i].used > SPARED_SECONDS)
            folder_remove(entries[i].path);
    }
    free(entries);
    strings_free(&paths);
    text_free(&ignored);
}
