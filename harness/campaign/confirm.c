// confirm LIBRARY FOLDER SECONDS: the new process in which a campaign judges a worker's case.
//
// It reads the trace from standard input, and has a child shrink it for up to SECONDS. So the
// result is the first thing that this process runs, as it will be when the user replays it. It
// prints
// {"record", "text"} if that has a finding, also with full checks, and {"reason"} if not.

#include "base/process.h"
#include "campaign/cause.h"
#include "campaign/escape.h"
#include "campaign/record.h"
#include "campaign/triage.h"
#include "trace/command.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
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

static void shrink_into(int file, double seconds)
{
    struct triage_request request = {
        .extend = true, .patience = FIRST_PATIENCE, .seconds = seconds};
    struct text text = {0};
    static struct trace serial;
    triage_shrink(&trace, &request, &result);
    // If the same steps fail one after another too, that is the finding to show.
    request.extend = false;
    for (unsigned turn = 0; cause_make_serial(&serial, &trace, turn); turn++)
        if (triage_shrink(&serial, &request, &result) == VERDICT_FINDING)
            trace_copy(&trace, &serial);
    trace_print(&trace, &text);
    if (write(file, text.bytes, text.length) != (ssize_t)text.length)
        fatal("cannot write a file in memory: %s", strerror(errno));
    text_free(&text);
}

static void shrink_in_child(double seconds)
{
    struct itimerval ticks; // the machine counts CPU time with it, and a child starts without
    getitimer(ITIMER_VIRTUAL, &ticks);
    int file = memfd_create("vmfuzz-shrunk", 0);
    pid_t parent = getpid(), child = file < 0 ? -1 : fork();
    if (child < 0)
        fatal("cannot start a process: %s", strerror(errno));
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        setitimer(ITIMER_VIRTUAL, &(struct itimerval){ticks.it_interval, ticks.it_interval}, NULL);
        if (getppid() == parent)
            shrink_into(file, seconds);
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

static json_t *describe(const struct finding *finding)
{
    struct text text = {0};
    trace_print(&trace, &text);
    json_t *record = record_create(&trace, finding);
    json_object_set_new(record, "kin", cause_find_kin(&trace, finding));
    json_t *answer =
        json_pack("{so so}", "record", record, "text", escape_json(text_string(&text)));
    text_free(&text);
    return answer;
}

static json_t *judge(const char *library)
{
    if (run_trace(&trace, &(struct run_request){.describe = true}, &result) != VERDICT_FINDING)
        return refusal("it passes");
    json_t *answer = describe(&result.finding);

    // Full checks trust no record of what changed. A loop needs no second opinion.
    if (result.finding.rule == RULE_ENDLESS_LOOP)
        return answer;
    open_kernel(library, CHECKS_FULL);
    if (run_trace(&trace, &(struct run_request){0}, &result) == VERDICT_FINDING)
        return answer;
    json_decref(answer);
    return refusal("it passes with full checks");
}

int main(int count, char **arguments)
{
    if (count != 4)
        fatal("this program is a part of `vmfuzz fuzz`, which starts it");
    command_search_in(arguments[2]);
    read_trace(STDIN_FILENO);
    open_kernel(arguments[1], CHECKS_STEP);
    run_boot(&trace.options, &result.error); // once for both processes; a failure shows in the run
    shrink_in_child(strtod(arguments[3], NULL));
    json_t *answer = judge(arguments[1]);
    int failed = json_dumpf(answer, stdout, 0);
    json_decref(answer);
    return failed ? 2 : 0;
}
