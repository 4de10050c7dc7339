#include "report/junit.h"

#include "base/file.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/record.h"

#include <string.h>

void junit_add(struct junit *junit, const char *name, enum junit_result result, const char *message)
{
    static const char *const elements[JUNIT_RESULT_COUNT] = {
        [JUNIT_FAILED] = "failure", [JUNIT_ERROR] = "error", [JUNIT_SKIPPED] = "skipped"};
    struct text *out = &junit->cases;
    junit->counts[result]++;
    text_printf(out, "<testcase classname=\"%s\" name=\"", junit->suite);
    escape_markup(out, name);
    text_add(out, "\">");
    if (elements[result]) {
        char *summary = text_format("%.*s", (int)strcspn(message, "\n"), message);
        text_printf(out, "<%s message=\"", elements[result]);
        escape_markup(out, summary);
        text_add(out, "\">");
        escape_markup(out, message);
        text_printf(out, "</%s>", elements[result]);
        free(summary);
    }
    text_add(out, "</testcase>\n");
}

void junit_add_finding(struct junit *junit, const char *name, const json_t *record)
{
    struct text text = {0};
    record_print(record, false, &text);
    junit_add(junit, name, field_flag(record, "known") ? JUNIT_SKIPPED : JUNIT_FAILED,
              text_string(&text));
    text_free(&text);
}

bool junit_finish(struct junit *junit, const char *path, double seconds, struct text *error)
{
    const unsigned *counts = junit->counts;
    unsigned total = 0;
    for (size_t i = 0; i < JUNIT_RESULT_COUNT; i++)
        total += counts[i];
    char *document = text_format(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n"
        "<testsuite name=\"%s\" tests=\"%u\" failures=\"%u\" errors=\"%u\" skipped=\"%u\" "
        "time=\"%.3f\">\n%s</testsuite>\n</testsuites>\n",
        junit->suite, total, counts[JUNIT_FAILED], counts[JUNIT_ERROR], counts[JUNIT_SKIPPED],
        seconds, text_string(&junit->cases));
    bool written = !path || file_write(path, document, strlen(document), error);
    free(document);
    text_free(&junit->cases);
    return written;
}
