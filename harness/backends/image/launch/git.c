#include "backends/image/launch/git.h"

#include "backends/image/launch/survey.h"
#include "base/random.h"

// The first line of a file, or NULL.
static char *read_line(const char *folder, const char *name)
{
    struct text line = {0}, ignored = {0};
    char *path = text_format("%s/%s", folder, name);
    if (file_read(path, 4096, &line, &ignored) && line.length)
        line.bytes[strcspn(line.bytes, "\r\n")] = '\0';
    else
        text_free(&line);
    free(path);
    text_free(&ignored);
    return line.bytes;
}

// The folder that a file names after `label`, or NULL.
static char *follow(const char *folder, const char *name, const char *label)
{
    char *line = read_line(folder, name), *target = NULL;
    if (line && strncmp(line, label, strlen(label)) == 0) {
        const char *path = line + strlen(label);
        target = path[0] == '/' ? memory_string(path) : text_format("%s/%s", folder, path);
    }
    free(line);
    return target;
}

static char *find_repository(const char *folder)
{
    char *above = memory_string(folder), *found = NULL;
    for (char *slash; !found && (slash = strrchr(above, '/')); *slash = '\0') {
        found = text_format("%s/.git", above);
        if (!file_is_folder(found)) {
            free(found);
            found = follow(above, ".git", "gitdir: ");
        }
    }
    free(above);
    return found;
}

uint64_t git_branch_hash(const char *folder)
{
    char *repository = find_repository(folder);
    char *head = repository ? read_line(repository, "HEAD") : NULL;
    uint64_t hash = head ? hash_string(0, head) : 0;
    free(head);
    free(repository);
    return hash;
}

static bool borrow_file(const struct entry *entry, const char *repository, const char *name,
                        struct text *error)
{
    char *from = text_format("%s/%s", repository, name);
    char *to = text_format("%s/.git/%s", entry->tree, name);
    bool good = file_is_folder(from) ? folder_create(to, error)
                                     : !file_exists(from) || contents_copy(from, to, error);
    free(from);
    free(to);
    return good;
}

static bool borrow(const struct entry *entry, const char *own, const char *shared,
                   struct text *error)
{
    static const char *const names[] = {"refs", "packed-refs", "shallow"};
    entry_remove(entry, "tree/.git");
    char *info = entry_path(entry, "tree/.git/objects/info");
    char *references = text_format("%s/refs", shared);
    struct text alternates = {0}, ignored = {0};
    text_printf(&alternates, "%s/objects\n", shared);
    bool good = folder_create(info, error) && borrow_file(entry, own, "HEAD", error) &&
                entry_write(entry, "tree/.git/objects/info/alternates", &alternates, error);
    for (size_t i = 0; good && i < COUNT_OF(names); i++)
        good = borrow_file(entry, shared, names[i], error);
    survey files = {0};
    survey_take(references, SURVEY_COPY, NULL, &files, &ignored);
    for (size_t i = 0; good && i < files.count; i++) {
        char *name = text_format("refs/%s", files.items[i].path);
        good = borrow_file(entry, shared, name, error);
        free(name);
    }
    survey_free(&files);
    text_free(&alternates);
    text_free(&ignored);
    free(references);
    free(info);
    return good;
}

bool git_borrow(const struct entry *entry, const char *folder, struct text *error)
{
    char *inside = text_format("%s/.git", folder);
    char *own = file_is_folder(inside) ? NULL : find_repository(folder);
    char *shared = own ? follow(own, "commondir", "") : NULL;
    bool good = !own || borrow(entry, own, shared ? shared : own, error);
    free(shared);
    free(own);
    free(inside);
    return good;
}
