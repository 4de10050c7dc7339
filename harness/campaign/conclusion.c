#include "campaign/conclusion.h"

#include "report/field.h"
#include "report/summary.h"
#include "report/words.h"
#include "trace/trace.h"

#include <string.h>

// After this many, an operation that works has succeeded.
enum {
    ENOUGH_CASES = 500,
    ENOUGH_FAILURES = 100,
};

uint64_t conclusion_basic_operations(void)
{
    return OPERATION_BIT(OP_SBRK) | OPERATION_BIT(OP_LOAD) | OPERATION_BIT(OP_STORE) |
           OPERATION_BIT(OP_FORK) | OPERATION_BIT(OP_EXEC) | OPERATION_BIT(OP_EXIT);
}

// One back end that reaches verdicts is enough.
static bool is_mostly_abandoned(const json_t *summary)
{
    const char *backend;
    json_t *count;
    json_object_foreach(json_object_get(summary, "backends"), backend, count) {
        json_int_t cases = json_integer_value(count);
        if (cases &&
            2 * field_integer(json_object_get(summary, "abandoned_cases"), backend) <= cases)
            return false;
    }
    return true;
}

static const char *commonest_remark(const json_t *summary)
{
    const char *text, *commonest = "";
    json_t *count;
    json_int_t most = 0;
    json_object_foreach(json_object_get(summary, "abandoned"), text, count) {
        if (json_integer_value(count) <= most || strcmp(text, SUMMARY_CUT_SHORT) == 0)
            continue;
        most = json_integer_value(count);
        commonest = text;
    }
    return commonest;
}

// A port offers what it likes. A kernel like xv6 has them all, even if vmfuzz cannot run one.
static bool has_failed(const json_t *summary, enum operation operation)
{
    const char *name = operation_name(operation);
    const json_t *outcomes = json_object_get(json_object_get(summary, "operations"), name);
    if (field_integer(outcomes, outcome_name(OUTCOME_OK)))
        return false;
    if (summary_lacks(summary, name))
        return !field_flag(summary, "is_port") && !field_flag(summary, "has_own_calls");
    json_int_t failures = field_integer(outcomes, outcome_name(OUTCOME_ERROR)) +
                          field_integer(outcomes, outcome_name(OUTCOME_KILLED));
    return failures >= ENOUGH_FAILURES || field_integer(summary, "cases") >= ENOUGH_CASES;
}

static void name_failed_operations(const json_t *summary, struct text *reason)
{
    for (uint64_t rest = conclusion_basic_operations(); rest; rest &= rest - 1)
        if (has_failed(summary, __builtin_ctzll(rest)))
            text_printf(reason, "%s%s", reason->length ? ", " : "",
                        operation_name(__builtin_ctzll(rest)));
    if (reason->length)
        text_add(reason, " never succeeded, so most of the kernel was not tested");
}

static void find_reason(const json_t *summary, struct text *reason)
{
    const char *error = field_text(summary, "error"), *remark = commonest_remark(summary);
    json_int_t unjudged = field_integer(summary, "unjudged");
    if (*error)
        text_printf(reason, "%.*s", (int)strcspn(error, "\n"), error);
    else if (unjudged)
        text_printf(reason, "%lld saved finding%s or suspect case%s could not be judged", unjudged,
                    words_plural(unjudged), words_plural(unjudged));
    else if (!field_integer(summary, "cases"))
        text_add(reason, "no case has run");
    else if (is_mostly_abandoned(summary))
        text_printf(reason, "most cases reached no verdict: %.*s", (int)strcspn(remark, "\n"),
                    remark);
    else
        name_failed_operations(summary, reason);
}

void conclusion_reach(json_t *summary)
{
    struct text reason = {0};
    if (!field_count(summary, "findings"))
        find_reason(summary, &reason);
    summary_set_verdict(summary, reason.bytes);
    text_free(&reason);
}
