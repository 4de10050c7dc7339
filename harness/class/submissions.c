#include "class/submissions.h"

#include "base/random.h"
#include "class/archive.h"

#include <string.h>
#include <sys/stat.h>

enum {
    DEPTH_LIMIT = 6,
    STAMP_DEPTH = 16,
};

static bool has_file(const char *folder, const char *name)
{
    char *path = text_format("%s/%s", folder, name);
    bool exists = file_exists(path);
    free(path);
    return exists;
}

static bool is_tree(const char *folder)
{
    static const char *const marks[] = {"Makefile",       "makefile", "GNUmakefile", "Cargo.toml",
                                        "CMakeLists.txt", "port.c",   "port.cpp",    "vm.c"};
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (has_file(folder, marks[i]))
            return true;
    return false;
}

static bool is_archive(const char *path)
{
    return archive_stem(file_base_name(path)) && !file_is_folder(path);
}

// macOS adds such a folder to its zip files.
static bool is_litter(const char *path)
{
    return strcmp(file_base_name(path), "__MACOSX") == 0;
}

// Appends the trees and archives at or below the path.
static void gather(const char *path, unsigned depth, string_list *found)
{
    string_list entries = {0};
    struct text ignored = {0};
    if (is_archive(path) || is_tree(path))
        strings_add(found, path);
    else if (depth < DEPTH_LIMIT && file_is_folder(path) && !is_litter(path))
        folder_list(path, &entries, &ignored);
    VECTOR_EACH(entry, &entries)
        gather(*entry, depth + 1, found);
    strings_free(&entries);
    text_free(&ignored);
}

static bool has_name(const submission_list *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->items[i].name, name) == 0)
            return true;
    return false;
}

static void add(submission_list *list, const char *top, const char *path)
{
    char *plain = memory_string(path + strlen(top) + (path[strlen(top)] == '/'));
    if (is_archive(path))
        plain[archive_stem(plain)] = '\0';
    for (char *slash = plain; (slash = strchr(slash, '/'));)
        *slash = '-';
    char *name = memory_string(plain);
    for (unsigned number = 2; has_name(list, name); number++) {
        free(name);
        name = text_format("%s-%u", plain, number);
    }
    *VECTOR_PUSH(list) = (struct submission){name, memory_string(path)};
    free(plain);
}

// A folder with one kernel in it, or none, is one student's. With more it is a group of students.
static bool add_group(submission_list *list, const char *top, const char *folder,
                      const char *excluded, unsigned depth, struct text *error)
{
    string_list entries = {0};
    bool good = folder_list(folder, &entries, error);
    VECTOR_EACH(entry, &entries) {
        string_list inside = {0};
        char *real = realpath(*entry, NULL);
        bool counts = (file_is_folder(*entry) || is_archive(*entry)) && !is_litter(*entry) &&
                      strcmp(real ?: "", excluded) != 0;
        if (counts)
            gather(*entry, depth, &inside);
        if (inside.count > 1)
            good = good && add_group(list, top, *entry, excluded, depth + 1, error);
        else if (counts)
            add(list, top, *entry);
        strings_free(&inside);
        free(real);
    }
    strings_free(&entries);
    return good;
}

bool submissions_find(const char *folder, const char *excluded, submission_list *list,
                      struct text *error)
{
    if (is_tree(folder) && has_file(folder, "kernel"))
        return text_fail(
            error, "%s is one kernel, not a folder of them; use `vmfuzz fuzz --kernel` for it",
            folder);
    return add_group(list, folder, folder, excluded, 0, error) &&
           (list->count || text_fail(error, "%s holds no folder and no archive", folder));
}

void submissions_free(submission_list *list)
{
    VECTOR_EACH(submission, list) {
        free(submission->name);
        free(submission->path);
    }
    VECTOR_FREE(list);
}

// A link in an archive could lead to another student's work.
static char *real_path_within(const char *path, const char *folder, struct text *error)
{
    char *real = file_real_path_within(path, folder);
    if (!real)
        text_add(error, "its kernel is a link to somewhere outside the submission");
    return real;
}

static char *find_kernel(const char *folder, const char *scratch, struct text *error)
{
    string_list found = {0};
    char *kernel = NULL;
    gather(folder, 0, &found);
    if (found.count != 1)
        text_add(error, found.count ? "it holds more than one kernel or archive"
                                    : "it holds no kernel: no folder in it has a Makefile");
    else if (!is_archive(found.items[0]))
        kernel = real_path_within(found.items[0], folder, error);
    else if (!scratch)
        text_add(error, "it is an archive within an archive");
    else if (archive_unpack(found.items[0], scratch, error))
        kernel = find_kernel(scratch, NULL, error);
    strings_free(&found);
    return kernel;
}

char *submission_open(const struct submission *submission, const char *scratch, struct text *error)
{
    return find_kernel(submission->path, scratch, error);
}

static uint64_t stamp_of(const char *path, unsigned depth)
{
    struct stat status = {0};
    string_list entries = {0};
    struct text ignored = {0};
    (depth ? lstat : stat)(path, &status);
    uint64_t stamp = hash_string(0, file_base_name(path));
    if (!S_ISDIR(status.st_mode))
        return hash_mix(hash_mix(stamp, status.st_size),
                        status.st_mtim.tv_sec * 1000000000 + status.st_mtim.tv_nsec);
    if (depth < STAMP_DEPTH)
        folder_list(path, &entries, &ignored);
    VECTOR_EACH(entry, &entries)
        stamp = hash_mix(stamp, stamp_of(*entry, depth + 1));
    strings_free(&entries);
    text_free(&ignored);
    return stamp;
}

uint64_t submission_stamp(const struct submission *submission)
{
    return stamp_of(submission->path, 0);
}
