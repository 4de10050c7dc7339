#include "report/source.h"

#include "base/file.h"
#include "base/sources.h"
#include "report/escape.h"
#include "report/field.h"

#include <string.h>

enum {
    SOURCE_LIMIT = 4 << 20, // bytes in a file, and so lines
};

// Returns NULL for a file outside the kernel's folder, such as vmfuzz's adapter.
static struct source_file *add_file(source_list *files, const char *path, const char *root)
{
    char *joined = *path == '/' ? memory_string(path) : text_format("%s/%s", root, path);
    char *real = file_real_path_within(joined, root);
    struct source_file file = {0}, *added = NULL;
    struct text unreadable = {0};
    if (real && file_read(real, SOURCE_LIMIT, &file.text, &unreadable)) {
        file.name = memory_string(real + strlen(root) + 1);
        *(added = VECTOR_PUSH(files)) = file;
    } else {
        text_free(&file.text);
    }
    text_free(&unreadable);
    free(real);
    free(joined);
    return added;
}

static void add_line(struct source_file *file, const char *fields)
{
    char *count;
    size_t number = strtoul(fields, &count, 10);
    if (*count != ',' || number > SOURCE_LIMIT)
        return;
    while (file->lines.count <= number)
        *VECTOR_PUSH(&file->lines) = LINE_NOT_CODE;
    enum line_state state = strtoull(count + 1, NULL, 10) ? LINE_REACHED : LINE_MISSED;
    file->lines.items[number] = state;
    file->counts[state]++;
}

// The last field is how often it was taken, or - if its condition never ran.
static void add_branch(struct source_file *file, const char *fields)
{
    const char *taken = strrchr(fields, ',');
    file->branch_count++;
    if (!taken || !strtoull(taken + 1, NULL, 10))
        *VECTOR_PUSH(&file->missed_branches) = strtoul(fields, NULL, 10);
}

void source_read_lcov(source_list *files, char *lcov, const char *root)
{
    struct source_file *file = NULL;
    for (const char *line; (line = strsep(&lcov, "\n"));) {
        if (strncmp(line, "SF:", 3) == 0)
            file = add_file(files, line + 3, root);
        else if (file && strncmp(line, "DA:", 3) == 0)
            add_line(file, line + 3);
        else if (file && strncmp(line, "BRDA:", 5) == 0)
            add_branch(file, line + 5);
    }
}

static json_t *file_json(const struct source_file *file)
{
    json_t *lines = json_array(), *branches = json_array();
    for (size_t number = 0; number < file->lines.count; number++)
        if (file->lines.items[number] == LINE_MISSED)
            json_array_append_new(lines, json_integer((json_int_t)number));
    VECTOR_EACH(line, &file->missed_branches)
        json_array_append_new(branches, json_integer(*line));
    return json_pack("{so si si so so}", "file", escape_json(file->name), "lines",
                     file->counts[LINE_REACHED] + file->counts[LINE_MISSED], "branches",
                     file->branch_count, "missed_lines", lines, "missed_branches", branches);
}

json_t *source_json(const source_list *files)
{
    json_t *list = json_array();
    VECTOR_EACH(file, files)
        json_array_append_new(list, file_json(file));
    return list;
}

const struct source_file *source_find(const source_list *files, const json_t *place)
{
    const char *name = field_text(place, "file");
    VECTOR_EACH(file, files)
        if (strcmp(file->name, name) == 0 || strcmp(file->name, sources_name_in_core(name)) == 0)
            return field_integer(place, "line") ? file : NULL;
    return NULL;
}

void source_free(source_list *files)
{
    VECTOR_EACH(file, files) {
        free(file->name);
        text_free(&file->text);
        VECTOR_FREE(&file->lines);
        VECTOR_FREE(&file->missed_branches);
    }
    VECTOR_FREE(files);
}
