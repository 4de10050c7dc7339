#include "report/sarif.h"

#include "report/escape.h"
#include "report/field.h"
#include "report/lesson.h"
#include "report/record.h"
#include "report/summary.h"

#include <ctype.h>
#include <string.h>

static json_t *uri_of(const json_t *place)
{
    struct text uri = {0};
    char *path = escape_undo(*field_text(place, "path") ? field_text(place, "path")
                                                        : field_text(place, "file"));
    for (const unsigned char *next = (const unsigned char *)path; *next; next++)
        text_printf(&uri, isalnum(*next) || strchr("/._-", *next) ? "%c" : "%%%02X", *next);
    json_t *json = json_string(uri.length ? uri.bytes : "Makefile"); // GitHub wants some file
    text_free(&uri);
    free(path);
    return json;
}

static json_t *location_of(const json_t *place, const char *label)
{
    return json_pack("{s{s{so} s{sI}} s{so}}", "physicalLocation", "artifactLocation", "uri",
                     uri_of(place), "region", "startLine", MAXIMUM(field_integer(place, "line"), 1),
                     "message", "text",
                     json_sprintf("%s %s", label, field_text(place, "function")));
}

static void add_rule(json_t *rules, const char *name)
{
    struct lesson lesson;
    for (size_t i = 0; i < json_array_size(rules); i++)
        if (strcmp(field_text(json_array_get(rules, i), "id"), name) == 0)
            return;
    lesson_read(&lesson, name);
    json_array_append_new(
        rules, json_pack("{ss s{ss} s{so} s{so}}", "id", name, "shortDescription", "text", name,
                         "fullDescription", "text",
                         json_sprintf("Expected: %s.", text_string(&lesson.expected)), "help",
                         "text", json_sprintf("Usual cause: %s.", text_string(&lesson.cause))));
    lesson_free(&lesson);
}

// In a message, a brace or a bracket stands for itself only if it is doubled or escaped.
static json_t *message_of(const json_t *record)
{
    struct text plain = {0}, escaped = {0};
    record_print(record, false, &plain);
    for (const char *next = plain.bytes; *next; next++) {
        text_append(&escaped, strchr("{}", *next) ? next : "\\", strchr("{}[]", *next) != NULL);
        text_append(&escaped, next, 1);
    }
    json_t *message = json_pack("{ss}", "text", escaped.bytes);
    text_free(&plain);
    text_free(&escaped);
    return message;
}

static json_t *result_of(const json_t *record)
{
    json_t *related = json_array();
    const json_t *first = json_array_get(
        json_object_get(record, field_count(record, "suspects") ? "suspects" : "clues"), 0);
    FIELD_EACH(clue, record, "clues") {
        json_t *location = location_of(clue, field_text(clue, "label"));
        json_object_set_new(location, "id", json_integer((json_int_t)clue_index));
        json_array_append_new(related, location);
    }
    return json_pack("{ss ss so s[o] so s{ss}}", "ruleId", field_text(record, "rule"), "level",
                     field_flag(record, "known") ? "note" : "error", "message", message_of(record),
                     "locations", location_of(first, "suspect:"), "relatedLocations", related,
                     "partialFingerprints", "finding/v1", field_text(record, "name"));
}

json_t *sarif_create(const json_t *summary, const char *version)
{
    static const char *const fields[] = {"findings", "known"};
    json_t *rules = json_array(), *results = json_array();
    const char *trouble = summary_trouble(summary);
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        FIELD_EACH(record, summary, fields[i]) {
            add_rule(rules, field_text(record, "rule"));
            json_array_append_new(results, result_of(record));
        }
    }
    json_t *invocation = json_pack("{sb}", "executionSuccessful", !*trouble);
    if (*trouble)
        json_object_set_new(
            invocation, "toolExecutionNotifications",
            json_pack("[{ss s{ss}}]", "level", "error", "message", "text", trouble));
    return json_pack("{ss ss s[{s{s{ss ss so}} s[o] so}]}", "$schema",
                     "https://json.schemastore.org/sarif-2.1.0.json", "version", "2.1.0", "runs",
                     "tool", "driver", "name", "vmfuzz", "version", version, "rules", rules,
                     "invocations", invocation, "results", results);
}
