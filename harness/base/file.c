#include "base/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

void strings_add(string_list *list, const char *string)
{
    *VECTOR_PUSH(list) = memory_string(string);
}

void strings_free(string_list *list)
{
    VECTOR_EACH(string, list)
        free(*string);
    VECTOR_FREE(list);
}

bool file_read(const char *path, size_t limit, struct text *contents, struct text *error)
{
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return text_fail(error, "cannot read %s: %s", path, strerror(errno));
    char block[16384];
    size_t total = 0;
    ssize_t got = 0;
    while (total <= limit && (got = TEMP_FAILURE_RETRY(read(file, block, sizeof block))) > 0) {
        text_append(contents, block, (size_t)got);
        total += (size_t)got;
    }
    int cause = errno;
    close(file);
    if (got < 0)
        return text_fail(error, "cannot read %s: %s", path, strerror(cause));
    if (total > limit)
        return text_fail(error, "%s is larger than the limit of %zu bytes", path, limit);
    return true;
}

static bool write_new(const char *path, const char *bytes, size_t length)
{
    FILE *file = fopen(path, "we");
    if (!file)
        return false;
    bool written = length == 0 || fwrite(bytes, 1, length, file) == length;
    return fclose(file) == 0 && written;
}

bool file_write(const char *path, const void *bytes, size_t length, struct text *error)
{
    // The host name keeps apart the writers of a folder that several machines share.
    char host[64] = "";
    gethostname(host, sizeof host - 1);
    int folder_length = (int)(file_base_name(path) - path);
    char *draft = text_format("%.*s.draft-%s-%d", folder_length, path, host, getpid());
    bool done = write_new(draft, bytes, length) && rename(draft, path) == 0;
    if (!done) {
        text_fail(error, "cannot write %s: %s", path, strerror(errno));
        unlink(draft);
    }
    free(draft);
    return done;
}

bool file_exists(const char *path)
{
    return access(path, F_OK) == 0;
}

bool file_exists_in(const char *folder, const char *name)
{
    char *path = text_format("%s/%s", folder, name);
    bool found = file_exists(path);
    free(path);
    return found;
}

bool file_is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

const char *file_base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

bool file_has_suffix(const char *path, const char *suffix)
{
    size_t length = strlen(path), suffix_length = strlen(suffix);
    return length >= suffix_length && strcmp(path + length - suffix_length, suffix) == 0;
}

bool folder_create(const char *path, struct text *error)
{
    char *prefix = memory_string(path);
    for (char *slash = prefix; *slash && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(prefix, 0777); // a failure here shows in the last mkdir
        *slash = '/';
    }
    free(prefix);
    if (mkdir(path, 0777) == 0)
        return true;
    int cause = errno == EEXIST ? ENOTDIR : errno;
    return file_is_folder(path) ||
           text_fail(error, "cannot create the folder %s: %s", path, strerror(cause));
}

static int by_name(const struct dirent **a, const struct dirent **b)
{
    return strcmp((*a)->d_name, (*b)->d_name);
}

bool folder_list(const char *path, string_list *entries, struct text *error)
{
    struct dirent **found;
    int count = scandir(path, &found, NULL, by_name);
    if (count < 0)
        return text_fail(error, "cannot list %s: %s", path, strerror(errno));
    const char *separator = file_has_suffix(path, "/") ? "" : "/";
    for (int i = 0; i < count; i++) {
        if (found[i]->d_name[0] != '.')
            *VECTOR_PUSH(entries) = text_format("%s%s%s", path, separator, found[i]->d_name);
        free(found[i]);
    }
    free(found);
    return true;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    remove(path);
    return 0;
}

void folder_remove(const char *path)
{
    nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

char *file_real_path_within(const char *path, const char *folder)
{
    char *real = realpath(path, NULL), *outer = realpath(folder, NULL);
    if (!real || !outer || strncmp(real, outer, strlen(outer)) != 0 ||
        !strchr("/", real[strlen(outer)])) {
        free(real);
        real = NULL;
    }
    free(outer);
    return real;
}

char *file_of_this_program(void)
{
    char *path = realpath("/proc/self/exe", NULL);
    if (!path)
        fatal("cannot find this program's own file: %s", strerror(errno));
    return path;
}

// Programs sit at different depths below the prefix (bin/, the build's top, a test's folder), so
// the nearest ancestor with the marker file wins.
static char *find_resources(void)
{
    const char *chosen = getenv("VMFUZZ_RESOURCES");
    if (chosen && *chosen)
        return realpath(chosen, NULL) ?: memory_string(chosen); // compilers run in other folders
    char *program = file_of_this_program();
    for (char *slash; (slash = strrchr(program, '/'));) {
        *slash = '\0';
        char *marker = text_format("%s/lib/vmfuzz/flags", program);
        if (file_exists(marker)) {
            free(program);
            *strrchr(marker, '/') = '\0';
            return marker;
        }
        free(marker);
    }
    fatal("cannot find lib/vmfuzz near this program; build or install vmfuzz again");
}

char *resource_path(const char *name)
{
    static char *folder;
    if (!folder)
        folder = find_resources();
    return text_format("%s/%s", folder, name);
}
