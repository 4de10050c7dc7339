#include "report/lesson.h"

#include "base/file.h"

#include <string.h>

enum {
    LESSONS_LIMIT = 1 << 18
};

// A line of a lesson starts with a mark and a space.
static void take_line(struct lesson *lesson, const char *line)
{
    const char *rest = line + MINIMUM(strlen(line), 2);
    if (*line == '=' || *line == '?')
        text_add(*line == '=' ? &lesson->expected : &lesson->cause, rest);
    if (*line == '-' || *line == ' ')
        text_printf(&lesson->bad, "%s\n", rest);
    if (*line == '+' || *line == ' ')
        text_printf(&lesson->good, "%s\n", rest);
}

bool lesson_read(struct lesson *lesson, const char *rule)
{
    struct text all = {0}, error = {0};
    char *path = resource_path("lessons.txt"), *heading = text_format("\n[%s]\n", rule);
    *lesson = (struct lesson){0};
    if (!file_read(path, LESSONS_LIMIT, &all, &error))
        fatal("%s", text_string(&error));
    char *start = strcasestr(all.bytes, heading), *rest = start ? start + strlen(heading) : NULL;
    for (const char *line; (line = strsep(&rest, "\n")) && *line;)
        take_line(lesson, line);
    text_free(&all);
    free(heading);
    free(path);
    return lesson->expected.length;
}

void lesson_free(struct lesson *lesson)
{
    text_free(&lesson->expected);
    text_free(&lesson->cause);
    text_free(&lesson->bad);
    text_free(&lesson->good);
}
