#include "class/archive.h"

#include "base/file.h"

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>
#include <string.h>

enum {
    BYTE_LIMIT = 1 << 30,
    ENTRY_LIMIT = 200000,
    BLOCK_SIZE = 1 << 16,
};

struct unpacking {
    struct archive *in, *out;
    char *root;
    size_t bytes, entries;
};

size_t archive_stem(const char *name)
{
    static const char *const suffixes[] = {".zip",     ".tar",    ".tgz",     ".tar.gz",
                                           ".tar.bz2", ".tar.xz", ".tar.zst", ".7z"};
    for (size_t i = 0, length = strlen(name); i < COUNT_OF(suffixes); i++)
        if (length > strlen(suffixes[i]) &&
            strcasecmp(name + length - strlen(suffixes[i]), suffixes[i]) == 0)
            return length - strlen(suffixes[i]);
    return 0;
}

static bool copy_contents(struct unpacking *unpacking, struct text *error)
{
    static char block[BLOCK_SIZE];
    for (la_ssize_t length; (length = archive_read_data(unpacking->in, block, sizeof block));) {
        if (length < 0)
            return text_fail(error, "%s", archive_error_string(unpacking->in) ?: "it is damaged");
        if ((unpacking->bytes += length) > BYTE_LIMIT)
            return text_fail(error, "it holds more than %d MiB", BYTE_LIMIT >> 20);
        if (archive_write_data(unpacking->out, block, length) < 0)
            return text_fail(error, "%s", archive_error_string(unpacking->out));
    }
    return true;
}

static void move_into(const char *root, struct archive_entry *entry)
{
    char *path = text_format("%s/%s", root, archive_entry_pathname(entry) ?: "unnamed");
    char *target = archive_entry_hardlink(entry)
                       ? text_format("%s/%s", root, archive_entry_hardlink(entry))
                       : NULL;
    archive_entry_set_pathname(entry, path);
    if (target)
        archive_entry_set_hardlink(entry, target);
    free(path);
    free(target);
}

static bool unpack_entry(struct unpacking *unpacking, struct archive_entry *entry,
                         struct text *error)
{
    mode_t type = archive_entry_filetype(entry);
    if (++unpacking->entries > ENTRY_LIMIT)
        return text_fail(error, "it holds more than %d files", ENTRY_LIMIT);
    if (type != AE_IFREG && type != AE_IFDIR && type != AE_IFLNK && !archive_entry_hardlink(entry))
        return true;
    move_into(unpacking->root, entry);
    archive_entry_set_perm(entry,
                           (archive_entry_perm(entry) & 0755) | (type == AE_IFDIR ? 0700 : 0600));
    if (archive_write_header(unpacking->out, entry) < ARCHIVE_WARN)
        return text_fail(error, "%s", archive_error_string(unpacking->out));
    return copy_contents(unpacking, error);
}

static bool unpack_all(struct unpacking *unpacking, const char *path, struct text *error)
{
    struct archive_entry *entry;
    int status = archive_read_open_filename(unpacking->in, path, BLOCK_SIZE);
    while (status >= ARCHIVE_WARN &&
           (status = archive_read_next_header(unpacking->in, &entry)) != ARCHIVE_EOF)
        if (status >= ARCHIVE_WARN && !unpack_entry(unpacking, entry, error))
            return false;
    return status == ARCHIVE_EOF ||
           text_fail(error, "%s", archive_error_string(unpacking->in) ?: "it is damaged");
}

bool archive_unpack(const char *path, const char *folder, struct text *error)
{
    struct text cause = {0};
    folder_remove(folder);
    if (!folder_create(folder, error))
        return false;
    // The library converts names to the locale's encoding, and drops those that it cannot.
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0), before = uselocale(utf8);
    struct unpacking unpacking = {archive_read_new(), archive_write_disk_new(),
                                  .root = realpath(folder, NULL)};
    archive_read_support_filter_all(unpacking.in);
    archive_read_support_format_tar(unpacking.in);
    archive_read_support_format_zip(unpacking.in);
    archive_read_support_format_7zip(unpacking.in);
    archive_write_disk_set_options(unpacking.out, ARCHIVE_EXTRACT_SECURE_NODOTDOT |
                                                      ARCHIVE_EXTRACT_SECURE_SYMLINKS |
                                                      ARCHIVE_EXTRACT_TIME);
    bool good = unpack_all(&unpacking, path, &cause) ||
                text_fail(error, "cannot unpack %s: %s", file_base_name(path), text_string(&cause));
    archive_read_free(unpacking.in);
    archive_write_free(unpacking.out);
    uselocale(before);
    if (utf8)
        freelocale(utf8);
    free(unpacking.root);
    text_free(&cause);
    return good;
}
