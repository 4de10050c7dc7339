#include "backends/host/compile/cache.h"

#include "base/cache_folder.h"
#include "base/file.h"
#include "base/random.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    FORMAT = 2, // of the files. Releases that differ in it may share the folder.
    SPARED_SECONDS = 600,
    ABANDONED_SECONDS = 24 * 3600,
    FILE_LIMIT = 256 << 20,
    ROOM_FOR_A_BUILD = 16 << 20,
};

static char *folder;

bool cache_move_aside(void)
{
    char *spare = cache_folder_spare();
    bool moves = spare && strcmp(spare, folder) != 0;
    free(moves ? folder : spare);
    folder = moves ? spare : folder;
    return moves;
}

bool cache_open(struct text *error)
{
    struct text cause = {0};
    free(folder);
    folder = cache_folder_usual();
    bool usable = folder_create(folder, &cause) &&
                  (access(folder, W_OK) == 0 ||
                   text_fail(&cause, "cannot write to %s: %s", folder, strerror(errno)));
    bool open = usable || cache_move_aside() ||
                text_fail(error, "%s; set XDG_CACHE_HOME to a folder that you can write to",
                          text_string(&cause));
    text_free(&cause);
    return open;
}

// Tries to take the room, as nothing else shows a quota. Returns 0 or the error's number.
static int try_room(void)
{
    char *path = cache_scratch_path();
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int cause = file < 0 ? errno : unlink(path) ? 0 : posix_fallocate(file, 0, ROOM_FOR_A_BUILD);
    if (file >= 0)
        close(file);
    free(path);
    return cause;
}

bool cache_is_full(struct text *error)
{
    int cause = try_room();
    if (cause)
        text_fail(error,
                  "the cache %s has no room for a build: %s; make room there, or set "
                  "XDG_CACHE_HOME to another folder",
                  folder, strerror(cause));
    return cause != 0;
}

char *cache_path(uint64_t key, const char *suffix)
{
    return text_format("%s/%016" PRIx64 "%s", folder, hash_mix(FORMAT, key), suffix);
}

// A process id would not do: the nodes of a cluster may share the folder.
char *cache_scratch_path(void)
{
    uint64_t key = 0;
    if (getrandom(&key, sizeof key, 0) != sizeof key)
        fatal("cannot get random bytes: %s", strerror(errno));
    return cache_path(key, ".scratch");
}

static bool read_and_note_use(const char *path, struct text *contents)
{
    struct text ignored = {0};
    text_clear(contents);
    utimensat(AT_FDCWD, path, NULL, 0);
    bool read = file_read(path, FILE_LIMIT, contents, &ignored);
    text_free(&ignored);
    return read;
}

bool cache_read(const char *path, struct text *contents)
{
    uint64_t checksum;
    if (!read_and_note_use(path, contents) || contents->length < sizeof checksum)
        return false;
    contents->length -= sizeof checksum;
    memcpy(&checksum, contents->bytes + contents->length, sizeof checksum);
    contents->bytes[contents->length] = 0;
    return checksum == hash_bytes(0, contents->bytes, contents->length);
}

bool cache_holds(const char *path)
{
    struct text contents = {0};
    bool sound = cache_read(path, &contents);
    text_free(&contents);
    return sound;
}

bool cache_write(const char *path, const struct text *contents, struct text *error)
{
    struct text sealed = {0};
    uint64_t checksum = hash_bytes(0, text_string(contents), contents->length);
    text_append(&sealed, text_string(contents), contents->length);
    text_append(&sealed, &checksum, sizeof checksum);
    bool written = file_write(path, sealed.bytes, sealed.length, error);
    text_free(&sealed);
    return written;
}

bool cache_commit(const char *scratch, const char *path, struct text *error)
{
    struct text contents = {0};
    bool done =
        file_read(scratch, FILE_LIMIT, &contents, error) && cache_write(path, &contents, error);
    unlink(scratch);
    text_free(&contents);
    return done;
}

char *cache_store(const struct text *text, const char *suffix, struct text *error)
{
    char *path = cache_path(hash_bytes(0, text_string(text), text->length), suffix);
    struct text found = {0};
    bool kept = read_and_note_use(path, &found) && found.length == text->length &&
                memcmp(text_string(&found), text_string(text), text->length) == 0;
    text_free(&found);
    if (kept || file_write(path, text_string(text), text->length, error))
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
        if (lstat(*path, &status) != 0)
            continue;
        // Other folders are the image back end's.
        if (file_has_suffix(*path, ".scratch") && time(NULL) - status.st_mtime > ABANDONED_SECONDS)
            folder_remove(*path);
        else if (S_ISREG(status.st_mode))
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
