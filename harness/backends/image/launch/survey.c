#include "backends/image/launch/survey.h"

#include "base/random.h"

#include <dirent.h>
#include <errno.h>
#include <unistd.h>

enum {
    MOST_FILES = 200000,
    MOST_LINKS_FOLLOWED = 2, // one within another, which ends every loop
};

struct walk {
    const char *folder, *skipped;
    bool sources, git;
    survey *files;
    struct text *error;
};

bool path_is_within(const char *path, const char *folder)
{
    size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 &&
           (path[length] == '\0' || path[length] == '/' || strcmp(folder, "/") == 0);
}

bool path_has_any_suffix(const char *path, const char *suffixes)
{
    size_t path_length = strlen(path);
    while (*suffixes) {
        size_t length = strcspn(suffixes, " ");
        if (length <= path_length && memcmp(path + path_length - length, suffixes, length) == 0)
            return true;
        suffixes += length + (suffixes[length] == ' ');
    }
    return false;
}

// A build that is configured in its own source folder cannot be left out with the folder.
static bool is_left_out(const struct walk *walk, const char *path, const struct stat *status)
{
    const char *name = file_base_name(path);
    if (!S_ISDIR(status->st_mode))
        return path_has_any_suffix(name, ".d .swp .swo ~ .DS_Store CMakeCache.txt") ||
               strncmp(name, ".#", 2) == 0;
    return (walk->skipped && strcmp(path, walk->skipped) == 0) ||
           file_exists_in(path, "CACHEDIR.TAG") ||
           (file_exists_in(path, "CMakeCache.txt") && !file_exists_in(path, "CMakeLists.txt")) ||
           (file_exists_in(path, "campaign.json") && file_exists_in(path, "corpus"));
}

// A link must not lead a build from the copy back into the user's tree, so it is made relative.
static char *link_within(const char *relative, const char *target_in_folder)
{
    struct text link = {0};
    text_add(&link, ".");
    for (const char *slash = relative; (slash = strchr(slash, '/')); slash++)
        text_add(&link, "/..");
    text_add(&link, target_in_folder);
    return link.bytes;
}

// Returns false for a link that is left out.
static bool resolve_link(const struct walk *walk, const char *path, struct surveyed *file,
                         unsigned *links)
{
    char *target = realpath(path, NULL);
    bool kept = target != NULL;
    if (kept && path_is_within(target, walk->folder))
        file->link = link_within(file->path, target + strlen(walk->folder));
    else if (kept)
        kept = !path_is_within(walk->folder, target) && ++*links <= MOST_LINKS_FOLLOWED &&
               stat(target, &file->status) == 0;
    free(target);
    return kept;
}

static bool visit_folder(const struct walk *walk, const char *path, bool in_git, unsigned links);

static bool visit(const struct walk *walk, const char *path, bool in_git, unsigned links)
{
    struct surveyed file = {.in_git = in_git || strcmp(file_base_name(path), ".git") == 0};
    if ((file.in_git && !walk->git) || lstat(path, &file.status) != 0)
        return true;
    file.path = memory_string(path + strlen(walk->folder) + 1);
    bool kept =
        !walk->sources || !S_ISLNK(file.status.st_mode) || resolve_link(walk, path, &file, &links);
    mode_t mode = file.status.st_mode;
    if (!kept || !(S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode)) ||
        (walk->sources && !file.in_git && is_left_out(walk, path, &file.status))) {
        free(file.path);
        free(file.link);
        return true;
    }
    *VECTOR_PUSH(walk->files) = file;
    if (walk->files->count > MOST_FILES)
        return text_fail(walk->error, "%s holds more than %d files; name the kernel's own folder",
                         walk->folder, MOST_FILES);
    return !S_ISDIR(mode) || visit_folder(walk, path, file.in_git, links);
}

static bool visit_folder(const struct walk *walk, const char *path, bool in_git, unsigned links)
{
    DIR *folder = opendir(path);
    if (!folder)
        return path != walk->folder || // a build cannot read it either
               text_fail(walk->error, "cannot list %s: %s", path, strerror(errno));
    bool good = true;
    for (const struct dirent *entry; good && (entry = readdir(folder));) {
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        char *inner = text_format("%s/%s", path, entry->d_name);
        good = visit(walk, inner, in_git, links);
        free(inner);
    }
    closedir(folder);
    return good;
}

static int by_path(const void *first, const void *second)
{
    return strcmp(((const struct surveyed *)first)->path, ((const struct surveyed *)second)->path);
}

bool survey_take(const char *folder, enum survey_kind kind, const char *skipped, survey *files,
                 struct text *error)
{
    struct walk walk = {
        .folder = folder,
        .skipped = skipped,
        .sources = kind == SURVEY_SOURCES || kind == SURVEY_SOURCES_AND_GIT,
        .git = kind == SURVEY_SOURCES_AND_GIT || kind == SURVEY_COPY_AND_GIT,
        .files = files,
        .error = error,
    };
    bool good = visit_folder(&walk, folder, false, 0);
    if (files->count)
        qsort(files->items, files->count, sizeof *files->items, by_path);
    return good;
}

const struct surveyed *survey_find(const survey *files, const char *path)
{
    struct surveyed wanted = {.path = (char *)path};
    return files->count ? bsearch(&wanted, files->items, files->count, sizeof wanted, by_path)
                        : NULL;
}

void survey_free(survey *files)
{
    VECTOR_EACH(file, files) {
        free(file->path);
        free(file->link);
    }
    VECTOR_FREE(files);
}

uint64_t survey_signature(const struct stat *status)
{
    uint64_t facts[] = {status->st_mode,        status->st_size,         status->st_ino,
                        status->st_mtim.tv_sec, status->st_mtim.tv_nsec, status->st_ctim.tv_sec,
                        status->st_ctim.tv_nsec};
    return hash_bytes(0, facts, sizeof facts);
}
