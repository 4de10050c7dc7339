#include "report/excerpt.h"

#include "base/sources.h"
#include "report/escape.h"
#include "report/field.h"

#include <string.h>

enum {
    LINE_LIMIT = 160
};

static json_t *lines_up_to(const char *source, json_int_t last)
{
    json_t *lines = json_array();
    struct text line = {0};
    for (json_int_t number = MAXIMUM(last - 1, 1); number <= last; number++) {
        const char *next = sources_line(source, (size_t)number);
        if (!*next)
            break;
        for (text_clear(&line); !strchr("\r\n", *next) && line.length < LINE_LIMIT; next++)
            text_append(&line, *next == '\t' ? "    " : next, *next == '\t' ? 4 : 1);
        json_array_append_new(lines, json_pack("{sI so}", "number", number, "text",
                                               escape_json_line(text_string(&line))));
    }
    text_free(&line);
    return lines;
}

static void add_excerpt(json_t *place, struct sources *sources)
{
    char *name = escape_undo(field_text(place, "file"));
    const struct source_text *file = sources_find(sources, name);
    if (file && field_integer(place, "line")) {
        json_object_set_new(place, "path", escape_json_line(file->path));
        json_object_set_new(place, "source",
                            lines_up_to(text_string(&file->text), field_integer(place, "line")));
    }
    free(name);
}

void excerpt_add_all(json_t *record, const char *folder)
{
    struct sources sources;
    sources_open(&sources, folder);
    FIELD_EACH(clue, record, "clues")
        add_excerpt(clue, &sources);
    FIELD_EACH(suspect, record, "suspects")
        add_excerpt(suspect, &sources);
    sources_close(&sources);
}
