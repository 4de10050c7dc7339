#include "report/known.h"

#include "base/file.h"
#include "check/finding.h"
#include "report/field.h"

#include <fnmatch.h>
#include <string.h>

enum {
    KNOWN_FILE_LIMIT = 1 << 20
};

static const char *find_rule(const char *name)
{
    for (enum rule rule = 0; rule < RULE_COUNT; rule++)
        if (strcmp(rule_name(rule), name) == 0)
            return rule_name(rule);
    return NULL;
}

// Returns what is wrong with the line, or NULL.
static const char *read_line(known_list *known, char *line)
{
    static const char blanks[] = " \t\r";
    line[strcspn(line, "#")] = '\0';
    char *rest;
    const char *name = strtok_r(line, blanks, &rest);
    if (!name)
        return NULL;
    const char *rule = find_rule(name), *function = strtok_r(NULL, blanks, &rest);
    if (!rule)
        return "the first word is not the name of a rule, such as frames/leak";
    if (!function || strtok_r(NULL, blanks, &rest))
        return "expected a rule and then one function, or * for any";
    *VECTOR_PUSH(known) = (struct known_entry){rule, memory_string(function)};
    return NULL;
}

bool known_read(known_list *known, const char *path, struct text *error)
{
    struct text contents = {0};
    bool good = file_read(path, KNOWN_FILE_LIMIT, &contents, error);
    if (good && strlen(text_string(&contents)) != contents.length)
        good = text_fail(error, "%s is not UTF-8 text", path);
    char *rest = contents.bytes;
    if (rest && strncmp(rest, "\xef\xbb\xbf", 3) == 0)
        rest += 3;
    for (unsigned number = 1; good && rest; number++) {
        const char *mistake = read_line(known, strsep(&rest, "\n"));
        if (mistake)
            good = text_fail(error, "%s:%u: %s", path, number, mistake);
    }
    text_free(&contents);
    return good;
}

void known_free(known_list *known)
{
    VECTOR_EACH(entry, known)
        free(entry->function);
    VECTOR_FREE(known);
}

bool known_mark(const known_list *known, json_t *record)
{
    bool found = false;
    VECTOR_EACH(entry, known)
        found |= strcmp(entry->rule, field_text(record, "rule")) == 0 &&
                 fnmatch(entry->function, field_text(record, "function"), 0) == 0;
    json_object_set_new(record, "known", json_boolean(found));
    return found;
}
