// confirm LIBRARY FOLDER SECONDS: the new process in which a campaign judges a worker's case.
//
// It reads the trace from standard input, shrinks it for up to SECONDS, and runs the result with
// full checks. It prints {"record", "text"} if that has a finding, and {"reason"} if not.

#include "campaign/escape.h"
#include "campaign/record.h"
#include "campaign/triage.h"
#include "trace/command.h"

static void open_kernel(const char *library, enum checks checks)
{
    struct text error = {0};
    if (!run_open(library, checks, &error))
        fatal("%s", text_string(&error));
}

static json_t *answer(const struct trace *trace, const struct run_result *result)
{
    if (result->verdict == VERDICT_PASSED)
        return json_pack("{ss}", "reason", "it passes");
    if (result->verdict != VERDICT_FINDING)
        return json_pack("{so}", "reason", escape_json(text_string(&result->error)));
    struct text text = {0};
    trace_print(trace, &text);
    json_t *found = json_pack("{so so}", "record", record_create(trace, &result->finding), "text",
                              escape_json(text_string(&text)));
    text_free(&text);
    return found;
}

int main(int count, char **arguments)
{
    static struct trace trace;
    static struct run_result result;
    if (count != 4)
        fatal("this program is a part of `vmfuzz fuzz`, which starts it");
    command_search_in(arguments[2]);
    if (!trace_read(&trace, "/dev/stdin", &result.error))
        fatal("%s", text_string(&result.error));

    open_kernel(arguments[1], CHECKS_STEP);
    struct triage_request request = {
        .extend = true, .patience = 0.25, .seconds = strtod(arguments[3], NULL)};
    if (triage_shrink(&trace, &request, &result) == VERDICT_FINDING) {
        run_close();
        open_kernel(arguments[1], CHECKS_FULL);
        run_trace(&trace, &(struct run_request){.describe = true}, &result);
    }
    json_t *printed = answer(&trace, &result);
    int failed = json_dumpf(printed, stdout, 0);
    json_decref(printed);
    return failed ? 2 : 0;
}
