#include "report/known.h"

#include "base/file.h"
#include "check/finding.h"
#include "report/field.h"
#include "trace/decode.h"

#include <fnmatch.h>
#include <string.h>

enum {
    KNOWN_FILE_LIMIT = 1 << 20
};

static const char *find_rule(const char *name)
{
    for (enum rule rule = 0; rule < RULE_COUNT; rule++)
        if (strcasecmp(rule_name(rule), name) == 0)
            return rule_name(rule);
    return NULL;
}

// Returns what is wrong with the line, or NULL.
static const char *read_line(known_list *known, char *line)
{
    static const char blanks[] = " \t\f\v";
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
    struct text bytes = {0}, contents = {0};
    bool good = file_read(path, KNOWN_FILE_LIMIT, &bytes, error);
    decode_lines(bytes.bytes, bytes.length, &contents);
    text_free(&bytes);
    char *rest = contents.bytes;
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

bool known_has(const known_list *known, const char *rule, const char *function)
{
    VECTOR_EACH(entry, known)
        if (strcmp(entry->rule, rule) == 0 && fnmatch(entry->function, function, 0) == 0)
            return true;
    return false;
}

bool known_mark(const known_list *known, json_t *record)
{
    bool found = known_has(known, field_text(record, "rule"), field_text(record, "function"));
    json_object_set_new(record, "known", json_boolean(found));
    return found;
}
