#include "report/excerpt.h"

#include "base/file.h"
#include "report/escape.h"
#include "report/field.h"

#include <string.h>

enum {
    SOURCE_LIMIT = 4 << 20,
    LINE_LIMIT = 160,
    FOLDER_DEPTH = 2, // at which a tree may lie in the folder that was named
};

// The caller frees the result. NULL if there is no such file, or if a link leads out of the root.
static char *find_below(const char *root, const char *folder, const char *file, unsigned depth)
{
    char *path = *file == '/' ? memory_string(file) : text_format("%s/%s", folder, file),
         *real = realpath(path, NULL);
    free(path);
    if (real && strncmp(real, root, strlen(root)) == 0 && real[strlen(root)] == '/' &&
        !file_is_folder(real))
        return real;
    free(real);
    real = NULL;
    string_list entries = {0};
    struct text ignored = {0};
    if (depth && *file != '/')
        folder_list(folder, &entries, &ignored);
    VECTOR_EACH(entry, &entries)
        real = real ?: file_is_folder(*entry) ? find_below(root, *entry, file, depth - 1) : NULL;
    strings_free(&entries);
    text_free(&ignored);
    return real;
}

static json_t *lines_up_to(const char *source, json_int_t last)
{
    json_t *lines = json_array();
    struct text line = {0};
    for (json_int_t number = 1; *source && number <= last; number++) {
        text_clear(&line);
        for (const char *next = source;
             number + 1 >= last && !strchr("\r\n", *next) && line.length < LINE_LIMIT; next++)
            text_append(&line, *next == '\t' ? "    " : next, *next == '\t' ? 4 : 1);
        if (number + 1 >= last)
            json_array_append_new(lines, json_pack("{sI so}", "number", number, "text",
                                                   escape_json_line(text_string(&line))));
        source += strcspn(source, "\n");
        source += *source == '\n';
    }
    text_free(&line);
    return lines;
}

// A copy of core/ has that folder's files at its top.
static void add_excerpt(json_t *place, const char *root)
{
    struct text source = {0}, ignored = {0};
    char *file = escape_undo(field_text(place, "file"));
    char *path = *file ? find_below(root, root, file, FOLDER_DEPTH) : NULL;
    if (!path && strncmp(file, "core/", strlen("core/")) == 0)
        path = find_below(root, root, file_base_name(file), 0);
    if (path && field_integer(place, "line") && file_read(path, SOURCE_LIMIT, &source, &ignored)) {
        json_object_set_new(place, "path", escape_json_line(path + strlen(root) + 1));
        json_object_set_new(place, "source",
                            lines_up_to(text_string(&source), field_integer(place, "line")));
    }
    text_free(&source);
    text_free(&ignored);
    free(path);
    free(file);
}

void excerpt_add_all(json_t *record, const char *folder)
{
    char *named = folder ? memory_string(folder) : resource_path("src"),
         *root = realpath(named, NULL);
    FIELD_EACH(clue, record, "clues")
        if (root)
            add_excerpt(clue, root);
    FIELD_EACH(suspect, record, "suspects")
        if (root)
            add_excerpt(suspect, root);
    free(root);
    free(named);
}
