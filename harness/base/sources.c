#include "base/sources.h"

#include "base/file.h"

#include <string.h>

enum {
    SOURCE_LIMIT = 4 << 20,
    FOLDER_DEPTH = 2, // at which a tree may lie in the folder that was named
};

void sources_open(struct sources *sources, const char *folder)
{
    char *named = folder ? memory_string(folder) : resource_path("src");
    *sources = (struct sources){.root = realpath(named, NULL)};
    free(named);
}

void sources_close(struct sources *sources)
{
    VECTOR_EACH(file, &sources->files) {
        free(file->name);
        free(file->path);
        text_free(&file->text);
    }
    VECTOR_FREE(&sources->files);
    free(sources->root);
}

// The caller frees the result. NULL if there is no such file, or if a link leads out of the root.
static char *find_below(const char *root, const char *folder, const char *name, unsigned depth)
{
    char *path = *name == '/' ? memory_string(name) : text_format("%s/%s", folder, name),
         *real = file_real_path_within(path, root);
    free(path);
    if (real && !file_is_folder(real))
        return real;
    free(real);
    real = NULL;
    string_list entries = {0};
    struct text ignored = {0};
    if (depth && *name != '/')
        folder_list(folder, &entries, &ignored);
    VECTOR_EACH(entry, &entries)
        real = real ?: file_is_folder(*entry) ? find_below(root, *entry, name, depth - 1) : NULL;
    strings_free(&entries);
    text_free(&ignored);
    return real;
}

const char *sources_name_in_core(const char *name)
{
    return strncmp(name, "core/", strlen("core/")) == 0 ? file_base_name(name) : name;
}

static struct source_text read_source(const char *root, const char *name)
{
    struct source_text file = {.name = memory_string(name)};
    struct text ignored = {0};
    char *real = find_below(root, root, name, FOLDER_DEPTH)
                     ?: find_below(root, root, sources_name_in_core(name), 0);
    if (real && file_read(real, SOURCE_LIMIT, &file.text, &ignored))
        file.path = memory_string(real + strlen(root) + 1);
    text_free(&ignored);
    free(real);
    return file;
}

const struct source_text *sources_find(struct sources *sources, const char *name)
{
    if (!sources->root || !*name)
        return NULL;
    VECTOR_EACH(file, &sources->files)
        if (strcmp(file->name, name) == 0)
            return file->path ? file : NULL;
    struct source_text *file = VECTOR_PUSH(&sources->files);
    *file = read_source(sources->root, name);
    return file->path ? file : NULL;
}

const char *sources_line(const char *text, size_t number)
{
    for (; number > 1 && *text; number--) {
        text += strcspn(text, "\n");
        text += *text == '\n';
    }
    return text;
}
