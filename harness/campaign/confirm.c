// confirm LIBRARY FOLDER SECONDS: the new process in which a campaign judges a worker's case.
//
// It reads the trace from standard input, and has a child shrink it for up to SECONDS. So the
// result is the first thing that this process runs, as it will be when the user replays it. It
// prints
// {"record", "text"} if that has a finding, also with full checks, and {"reason"} if not.

#include "base/process.h"
#include "campaign/escape.h"
#include "campaign/record.h"
#include "campaign/triage.h"
#include "trace/command.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

static const double FIRST_PATIENCE = 0.25;

static struct trace trace;
static struct run_result result;

static void open_kernel(const char *library, enum checks checks)
{
    if (!run_open(library, checks, &result.error))
        fatal("%s", text_string(&result.error));
}

// From the start of the file, wherever its descriptor stands.
static void read_trace(int file)
{
    char *path = text_format("/proc/self/fd/%d", file);
    if (!trace_read(&trace, path, &result.error))
        fatal("%s", text_string(&result.error));
    free(path);
}

static void shrink_into(int file, const char *library, double seconds)
{
    struct triage_request request = {
        .extend = true, .patience = FIRST_PATIENCE, .seconds = seconds};
    struct text text = {0};
    open_kernel(library, CHECKS_STEP);
    triage_shrink(&trace, &request, &result);
    trace_print(&trace, &text);
    if (write(file, text.bytes, text.length) != (ssize_t)text.length)
        fatal("cannot write a file in memory: %s", strerror(errno));
    text_free(&text);
}

static void shrink_in_child(const char *library, double seconds)
{
    int file = memfd_create("vmfuzz-shrunk", 0);
    pid_t parent = getpid(), child = file < 0 ? -1 : fork();
    if (child < 0)
        fatal("cannot start a process: %s", strerror(errno));
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (getppid() == parent)
            shrink_into(file, library, seconds);
        _exit(0);
    }
    int status = process_wait(child);
    if (status)
        exit(status);
    read_trace(file);
}

static json_t *refusal(const char *passes)
{
    const char *reason = result.verdict == VERDICT_PASSED ? passes : text_string(&result.error);
    return json_pack("{so}", "reason", escape_json(reason));
}

static json_t *judge(const char *library)
{
    open_kernel(library, CHECKS_STEP);
    if (run_trace(&trace, &(struct run_request){.describe = true}, &result) != VERDICT_FINDING)
        return refusal("it passes");
    struct finding finding = result.finding;

    // Full checks trust no record of what changed. A loop needs no second opinion.
    if (finding.rule != RULE_ENDLESS_LOOP) {
        open_kernel(library, CHECKS_FULL);
        if (run_trace(&trace, &(struct run_request){0}, &result) != VERDICT_FINDING)
            return refusal("it passes with full checks");
    }
    struct text text = {0};
    trace_print(&trace, &text);
    json_t *found = json_pack("{so so}", "record", record_create(&trace, &finding), "text",
                              escape_json(text_string(&text)));
    text_free(&text);
    return found;
}

int main(int count, char **arguments)
{
    if (count != 4)
        fatal("this program is a part of `vmfuzz fuzz`, which starts it");
    command_search_in(arguments[2]);
    read_trace(STDIN_FILENO);
    shrink_in_child(arguments[1], strtod(arguments[3], NULL));
    json_t *answer = judge(arguments[1]);
    int failed = json_dumpf(answer, stdout, 0);
    json_decref(answer);
    return failed ? 2 : 0;
}
