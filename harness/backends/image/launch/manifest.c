#include "backends/image/launch/manifest.h"

#include "base/random.h"

#include <time.h>
#include <unistd.h>

enum {
    // A file as young as this could change again and keep its times, on the coarsest file system.
    SETTLING_SECONDS = 2
};

struct header {
    uint64_t recipe, copy, files; // hashes
};

// The notes count as part of the copy: a build and its record must belong together.
static uint64_t fingerprint(const struct entry *entry)
{
    static const char *const parts[] = {"tree", "notes"};
    uint64_t hash = 0;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        survey files = {0};
        struct text ignored = {0};
        char *folder = entry_path(entry, parts[i]);
        hash = hash_mix(hash, survey_take(folder, SURVEY_COPY, NULL, &files, &ignored));
        VECTOR_EACH(file, &files) {
            hash = hash_string(hash, file->path);
            if (!S_ISDIR(file->status.st_mode))
                hash = hash_mix(hash, survey_signature(&file->status));
        }
        free(folder);
        text_free(&ignored);
        survey_free(&files);
    }
    return hash;
}

static int by_path(const void *first, const void *second)
{
    uint64_t a = ((const struct manifest_file *)first)->path;
    uint64_t b = ((const struct manifest_file *)second)->path;
    return (a > b) - (a < b);
}

static bool load(const struct entry *entry, uint64_t recipe, struct manifest *stored)
{
    struct text bytes = {0};
    struct header header;
    bool good = entry_read(entry, "manifest", &bytes) && bytes.length > sizeof header;
    if (good) {
        size_t length = bytes.length - sizeof header;
        const char *files = bytes.bytes + sizeof header;
        memcpy(&header, bytes.bytes, sizeof header);
        good = header.recipe == recipe && header.files == hash_bytes(0, files, length) &&
               header.copy == fingerprint(entry);
        for (size_t i = 0; good && i < length / sizeof(struct manifest_file); i++)
            memcpy(VECTOR_PUSH(&stored->files), files + i * sizeof(struct manifest_file),
                   sizeof(struct manifest_file));
    }
    text_free(&bytes);
    return good;
}

// A file that cannot be read is left out of the copy, and hashes like an absent one.
static uint64_t hash_contents(const char *folder, const struct surveyed *file)
{
    uint64_t hash = file->link ? hash_string(0, file->link) : 0;
    if (S_ISREG(file->status.st_mode)) {
        struct text ignored = {0};
        char *path = text_format("%s/%s", folder, file->path);
        contents_hash(path, &hash, &ignored);
        free(path);
        text_free(&ignored);
    }
    return hash_mix(hash, file->status.st_mode & (S_IFMT | S_IXUSR));
}

// Returns whether the stored manifest knows the file.
static bool add_file(struct manifest *manifest, const struct manifest *stored, const char *folder,
                     const struct surveyed *file, time_t started)
{
    struct manifest_file now = {.path = hash_string(0, file->path)};
    if (S_ISREG(file->status.st_mode) && started - file->status.st_ctime > SETTLING_SECONDS)
        now.signature = survey_signature(&file->status);
    const struct manifest_file *before =
        stored->files.count
            ? bsearch(&now, stored->files.items, stored->files.count, sizeof now, by_path)
            : NULL;
    bool untouched = before && now.signature && now.signature == before->signature;
    now.contents = untouched ? before->contents : hash_contents(folder, file);
    if (!before || before->contents != now.contents)
        strings_add(&manifest->changed, file->path);
    manifest->outdated |= !before || before->signature != now.signature;
    *VECTOR_PUSH(&manifest->files) = now;
    return before != NULL;
}

bool manifest_compare(const struct entry *entry, const char *folder, uint64_t recipe,
                      struct manifest *manifest, struct text *error)
{
    struct manifest stored = {0};
    *manifest = (struct manifest){.recipe = recipe, .reusable = load(entry, recipe, &stored)};
    survey files = {0};
    time_t started = time(NULL);
    bool good = survey_take(folder, SURVEY_SOURCES, entry->cache, &files, error);
    size_t known = 0;
    for (size_t i = 0; good && i < files.count; i++)
        known += add_file(manifest, &stored, folder, &files.items[i], started);
    manifest->reusable &= known == stored.files.count;
    if (manifest->files.count)
        qsort(manifest->files.items, manifest->files.count, sizeof(struct manifest_file), by_path);
    survey_free(&files);
    manifest_free(&stored);
    return good;
}

bool manifest_save(const struct entry *entry, const struct manifest *manifest, struct text *error)
{
    size_t length = manifest->files.count * sizeof(struct manifest_file);
    struct header header = {manifest->recipe, fingerprint(entry),
                            hash_bytes(0, manifest->files.items, length)};
    struct text bytes = {0};
    text_append(&bytes, &header, sizeof header);
    text_append(&bytes, manifest->files.items, length);
    bool saved = entry_write(entry, "manifest", &bytes, error);
    text_free(&bytes);
    return saved;
}

void manifest_free(struct manifest *manifest)
{
    VECTOR_FREE(&manifest->files);
    strings_free(&manifest->changed);
}
