#include "backends/image/launch/entry.h"

#include "base/cache_folder.h"
#include "base/random.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    KEPT_ENTRIES = 200, // a class's worth
    KEPT_FILES = 600,
    SPARED_SECONDS = 3600,
    RECORD_LIMIT = 64 << 20,
};

static char *choose_cache(struct text *error)
{
    struct text ignored = {0};
    char *usual = cache_folder_usual();
    bool usable = folder_create(usual, &ignored) && access(usual, W_OK) == 0;
    char *spare = usable ? NULL : cache_folder_spare();
    char *cache = usable || spare ? realpath(usable ? usual : spare, NULL) : NULL;
    if (!cache)
        text_fail(error, "cannot write to %s; set XDG_CACHE_HOME to a folder that you can write to",
                  usual);
    free(usual);
    free(spare);
    text_free(&ignored);
    return cache;
}

// Returns the locked file, or -1 with errno set.
static int lock_folder(const char *folder, int how)
{
    char *path = text_format("%s/lock", folder);
    int lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    free(path);
    if (lock >= 0 && TEMP_FAILURE_RETRY(flock(lock, how)) != 0) {
        close(lock);
        return -1;
    }
    return lock;
}

bool entry_open(struct entry *entry, uint64_t key, struct text *error)
{
    *entry = (struct entry){.cache = choose_cache(error), .lock = -1};
    if (!entry->cache)
        return false;
    entry->folder = text_format("%s/trees/%016" PRIx64, entry->cache, key);
    entry->tree = entry_path(entry, "tree");
    for (;;) {
        if (!file_is_folder(entry->folder))
            unlink(entry->folder);
        if (!folder_create(entry->folder, error))
            return false;
        entry->lock = lock_folder(entry->folder, LOCK_EX);
        struct stat status;
        if (entry->lock < 0 || fstat(entry->lock, &status) != 0)
            return text_fail(error, "cannot lock %s: %s", entry->folder, strerror(errno));
        if (status.st_nlink > 0)
            break;
        close(entry->lock); // the entry was trimmed during the wait
        entry->lock = -1;
    }
    char *trees = text_format("%s/trees", entry->cache);
    utimensat(AT_FDCWD, trees, NULL, 0);
    utimensat(AT_FDCWD, entry->folder, NULL, 0);
    free(trees);
    return true;
}

void entry_close(struct entry *entry)
{
    if (entry->lock >= 0)
        close(entry->lock);
    free(entry->cache);
    free(entry->folder);
    free(entry->tree);
}

char *entry_path(const struct entry *entry, const char *name)
{
    return text_format("%s/%s", entry->folder, name);
}

bool entry_has(const struct entry *entry, const char *name)
{
    char *path = entry_path(entry, name);
    bool found = file_exists(path);
    free(path);
    return found;
}

bool entry_read(const struct entry *entry, const char *name, struct text *contents)
{
    struct text ignored = {0};
    char *path = entry_path(entry, name);
    bool read = file_read(path, RECORD_LIMIT, contents, &ignored);
    free(path);
    text_free(&ignored);
    return read;
}

bool entry_write(const struct entry *entry, const char *name, const struct text *contents,
                 struct text *error)
{
    char *path = entry_path(entry, name);
    bool written = file_write(path, text_string(contents), contents->length, error);
    free(path);
    return written;
}

void entry_remove(const struct entry *entry, const char *name)
{
    char *path = entry_path(entry, name);
    folder_remove(path);
    free(path);
}

static time_t last_use(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 ? status.st_mtime : 0;
}

static int newest_first(const void *first, const void *second)
{
    time_t a = last_use(*(char *const *)first), b = last_use(*(char *const *)second);
    return (a < b) - (a > b);
}

static void trim(const struct entry *entry, const char *name, size_t kept)
{
    string_list paths = {0};
    struct text ignored = {0};
    char *folder = text_format("%s/%s", entry->cache, name);
    if (folder_list(folder, &paths, &ignored) && paths.count > kept)
        qsort(paths.items, paths.count, sizeof *paths.items, newest_first);
    for (size_t i = kept; i < paths.count; i++) {
        if (time(NULL) - last_use(paths.items[i]) < SPARED_SECONDS)
            continue;
        int lock = lock_folder(paths.items[i], LOCK_EX | LOCK_NB);
        if (lock >= 0 || !file_is_folder(paths.items[i]))
            folder_remove(paths.items[i]);
        if (lock >= 0)
            close(lock);
    }
    free(folder);
    strings_free(&paths);
    text_free(&ignored);
}

void entry_trim_others(const struct entry *entry)
{
    trim(entry, "trees", KEPT_ENTRIES);
    trim(entry, "images", KEPT_FILES);
}

bool contents_hash(const char *path, uint64_t *hash, struct text *error)
{
    *hash = 0;
    FILE *file = fopen(path, "re");
    if (!file)
        return text_fail(error, "cannot read %s: %s", path, strerror(errno));
    char block[65536];
    for (size_t got = sizeof block; got == sizeof block;) {
        got = fread(block, 1, sizeof block, file);
        *hash = hash_bytes(*hash, block, got);
    }
    bool good = !ferror(file) || text_fail(error, "cannot read %s: %s", path, strerror(errno));
    fclose(file);
    return good;
}

bool contents_copy(const char *from, const char *to, struct text *error)
{
    int source = open(from, O_RDONLY | O_CLOEXEC);
    if (source < 0)
        return text_fail(error, "cannot read %s: %s", from, strerror(errno));
    unlink(to);
    int target = open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    ssize_t sent = target < 0 ? -1 : 1;
    while (sent > 0)
        sent = TEMP_FAILURE_RETRY(sendfile(target, source, NULL, 1 << 30));
    bool good = (target < 0 || close(target) == 0) && sent == 0;
    if (!good)
        text_fail(error, "cannot write %s: %s", to, strerror(errno));
    close(source);
    return good;
}

bool entry_keep(const struct entry *entry, char **path, uint64_t *hash, struct text *error)
{
    if (!contents_hash(*path, hash, error))
        return false;
    char *folder = text_format("%s/images", entry->cache);
    char *kept = text_format("%s/%016" PRIx64, folder, *hash);
    char *draft = entry_path(entry, "draft");
    struct text ignored = {0};
    uint64_t found = 0;
    bool good = contents_hash(kept, &found, &ignored) && found == *hash;
    if (!good && folder_create(folder, error) && contents_copy(*path, draft, error))
        good = rename(draft, kept) == 0 ||
               text_fail(error, "cannot write %s: %s", kept, strerror(errno));
    utimensat(AT_FDCWD, folder, NULL, 0);
    utimensat(AT_FDCWD, kept, NULL, 0);
    free(*path);
    *path = kept;
    free(folder);
    free(draft);
    text_free(&ignored);
    return good;
}
