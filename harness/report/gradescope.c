#include "report/gradescope.h"

#include "report/field.h"
#include "report/record.h"
#include "report/roster.h"
#include "report/summary.h"

static json_t *test_of(const json_t *summary, const char *family)
{
    struct text output = {0};
    const char *trouble = summary_trouble(summary);
    FIELD_EACH(record, summary, "findings")
        if (roster_is_in_family(record, family))
            record_print(record, false, &output);
    if (!output.length && *trouble)
        text_printf(&output, "The kernel could not be checked: %s\n", trouble);
    bool passes = !output.length;
    json_t *test =
        json_pack("{ss si si ss ss ss ss}", "name", family, "score", passes, "max_score", 1,
                  "status", passes ? "passed" : "failed", "output", text_string(&output),
                  "output_format", "text", "visibility", "visible");
    text_free(&output);
    return test;
}

json_t *gradescope_create(const json_t *summary)
{
    json_t *tests = json_array();
    struct text gaps = {0};
    string_list families = {0};
    roster_list_families(&families);
    VECTOR_EACH(family, &families)
        json_array_append_new(tests, test_of(summary, *family));
    FIELD_EACH(line, summary, "unchecked")
        text_printf(&gaps, "not checked: %s\n", field_string(line));
    json_t *results =
        json_pack("{sI ss ss so}", "execution_time", (json_int_t)field_real(summary, "seconds"),
                  "output", text_string(&gaps), "output_format", "text", "tests", tests);
    strings_free(&families);
    text_free(&gaps);
    return results;
}
