#include "backends/image/launch/copy.h"

#include "backends/image/launch/git.h"
#include "backends/image/launch/survey.h"

#include <errno.h>
#include <fcntl.h>
#include <regex.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SOURCE_SUFFIXES ".c .h .S .s .cc .cpp .hh .hpp .inc .rs"
#define SCRIPT_SUFFIXES "akefile .mk .sh .cmake CMakeLists.txt .toml"

enum {
    LONG_AGO = 1000000000, // the year 2001
    SOURCE_LIMIT = 16 << 20,
};

// A binary file may be a stale product or a needed input. Dated long ago, it is made again if
// there is a rule for it, and kept if there is none. An archive may have dropped a script's mode.
static void set_mode_and_time(const char *path, const struct surveyed *source)
{
    char start[4096];
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return;
    ssize_t length = read(file, start, sizeof start);
    bool binary = length > 0 && memchr(start, '\0', (size_t)length);
    bool script = length >= 2 && start[0] == '#' && start[1] == '!';
    if (script || (source->status.st_mode & S_IXUSR))
        fchmod(file, 0755);
    struct timespec date = source->status.st_mtim;
    if (!source->in_git && (binary || date.tv_sec <= LONG_AGO))
        date = (struct timespec){.tv_sec = binary ? LONG_AGO : LONG_AGO + 1};
    if (date.tv_sec < time(NULL))
        futimens(file, (struct timespec[]){date, date});
    close(file);
}

static bool copy_one(const struct entry *entry, const char *folder, const struct surveyed *file,
                     struct text *error)
{
    char *from = text_format("%s/%s", folder, file->path);
    char *to = text_format("%s/%s", entry->tree, file->path);
    bool good = true;
    if (S_ISDIR(file->status.st_mode)) {
        good = folder_create(to, error);
    } else if (file->link) {
        unlink(to);
        if (symlink(file->link, to) != 0)
            good = text_fail(error, "cannot write %s: %s", to, strerror(errno));
    } else if (access(from, R_OK) == 0) {
        good = contents_copy(from, to, error);
        set_mode_and_time(to, file);
    }
    free(from);
    free(to);
    return good;
}

bool copy_afresh(const struct entry *entry, const char *folder, struct text *error)
{
    entry_remove(entry, "tree");
    entry_remove(entry, "notes");
    char *notes = entry_path(entry, "notes/compiled");
    survey files = {0};
    bool good = folder_create(entry->tree, error) && folder_create(notes, error) &&
                survey_take(folder, SURVEY_SOURCES_AND_GIT, entry->cache, &files, error);
    for (size_t i = 0; good && i < files.count; i++)
        good = copy_one(entry, folder, &files.items[i], error);
    survey_free(&files);
    free(notes);
    return good && git_borrow(entry, folder, error);
}

bool copy_can_update(const string_list *changed)
{
    VECTOR_EACH(path, changed)
        if (!path_has_any_suffix(*path, SOURCE_SUFFIXES))
            return false;
    return true;
}

static bool same_in_git(const struct surveyed *source, const struct surveyed *copy)
{
    return source && copy && (source->status.st_mode & S_IFMT) == (copy->status.st_mode & S_IFMT) &&
           (S_ISDIR(source->status.st_mode) ||
            (source->status.st_size == copy->status.st_size &&
             memcmp(&source->status.st_mtim, &copy->status.st_mtim, sizeof(struct timespec)) == 0));
}

static bool update_git(const struct entry *entry, const char *folder, const survey *sources,
                       const survey *copies, struct text *error)
{
    VECTOR_EACH(copy, copies) {
        if (copy->in_git && !same_in_git(survey_find(sources, copy->path), copy)) {
            char *path = text_format("tree/%s", copy->path);
            entry_remove(entry, path);
            free(path);
        }
    }
    VECTOR_EACH(source, sources)
        if (source->in_git && !same_in_git(source, survey_find(copies, source->path)) &&
            !copy_one(entry, folder, source, error))
            return false;
    return git_borrow(entry, folder, error);
}

static void touch(const struct entry *entry, const char *relative)
{
    char *path = text_format("%s/%s", entry->tree, relative);
    utimensat(AT_FDCWD, path, NULL, 0);
    free(path);
}

static bool includes(const struct text *source, const char *name)
{
    size_t length = strlen(name);
    const char *start = text_string(source);
    for (const char *at = start; (at = strstr(at, name)); at++)
        if (at > start && strchr("\"</", at[-1]) && (at[length] == '"' || at[length] == '>'))
            return true;
    return false;
}

static bool read_copy(const struct entry *entry, const char *relative, struct text *contents)
{
    struct text ignored = {0};
    char *path = text_format("%s/%s", entry->tree, relative);
    bool read = file_read(path, SOURCE_LIMIT, contents, &ignored);
    free(path);
    text_free(&ignored);
    return read;
}

// Many Makefiles do not know what their assembly or their host programs include.
static void touch_includers(const struct entry *entry, const survey *copies,
                            const string_list *changed)
{
    struct text *sources = memory_zeroed(copies->count, sizeof *sources);
    for (size_t i = 0; i < copies->count; i++)
        if (!copies->items[i].in_git && path_has_any_suffix(copies->items[i].path, SOURCE_SUFFIXES))
            read_copy(entry, copies->items[i].path, &sources[i]);
    string_list touched = {0};
    VECTOR_EACH(path, changed)
        strings_add(&touched, *path);
    for (size_t next = 0; next < touched.count; next++) {
        touch(entry, touched.items[next]);
        for (size_t i = 0; i < copies->count; i++) {
            if (includes(&sources[i], file_base_name(touched.items[next]))) {
                strings_add(&touched, copies->items[i].path);
                text_free(&sources[i]);
            }
        }
    }
    for (size_t i = 0; i < copies->count; i++)
        text_free(&sources[i]);
    free(sources);
    strings_free(&touched);
}

bool copy_update(const struct entry *entry, const char *folder, const string_list *changed,
                 struct text *error)
{
    survey sources = {0}, copies = {0};
    bool good = survey_take(folder, SURVEY_SOURCES_AND_GIT, entry->cache, &sources, error) &&
                survey_take(entry->tree, SURVEY_COPY_AND_GIT, NULL, &copies, error) &&
                update_git(entry, folder, &sources, &copies, error);
    for (size_t i = 0; good && i < changed->count; i++) {
        const struct surveyed *source = survey_find(&sources, changed->items[i]);
        good = !source || copy_one(entry, folder, source, error);
    }
    if (good)
        touch_includers(entry, &copies, changed);
    survey_free(&sources);
    survey_free(&copies);
    return good;
}

static bool unpin_file(const struct entry *entry, const struct surveyed *file,
                       const regex_t *pattern, struct text *error)
{
    struct text before = {0}, after = {0};
    read_copy(entry, file->path, &before);
    const char *rest = text_string(&before);
    regmatch_t match[6];
    for (; regexec(pattern, rest, COUNT_OF(match), match, 0) == 0; rest += match[4].rm_so) {
        text_append(&after, rest, (size_t)match[2].rm_so);
    }
    text_add(&after, rest);
    bool good = true;
    if (rest != text_string(&before)) {
        char *path = text_format("%s/%s", entry->tree, file->path);
        good = file_write(path, after.bytes, after.length, error);
        set_mode_and_time(path, file);
        free(path);
    }
    text_free(&before);
    text_free(&after);
    return good;
}

bool copy_unpin_tools(const struct entry *entry, struct text *error)
{
    // Group 2 is a folder that starts at the root, at a home or at a variable. Group 4 is the start
    // of a tool's name, or a whole prefix. Group 5 keeps it from being a folder's name.
    static const char tool_path[] =
        "([ "
        "\t\n=\"'@(])((/|~/|\\$[({]?[A-Za-z_]+[)}]?/)[-A-Za-z0-9_.+/]*/|/|\\$[({]?[A-Za-z_]+[)}]?/)"
        "(riscv[0-9]*-[-a-z0-9_]*|qemu-system-[a-z0-9]*|clang|llvm-[a-z]*|ld\\.lld)([ "
        "\t\r\n\"';)$])";
    regex_t pattern;
    if (regcomp(&pattern, tool_path, REG_EXTENDED) != 0)
        fatal("cannot compile the pattern of a tool's path");
    survey files = {0};
    bool good = survey_take(entry->tree, SURVEY_COPY, NULL, &files, error);
    VECTOR_EACH(file, &files)
        if (good && S_ISREG(file->status.st_mode) &&
            path_has_any_suffix(file->path, SCRIPT_SUFFIXES))
            good = unpin_file(entry, file, &pattern, error);
    survey_free(&files);
    regfree(&pattern);
    return good;
}
