// confirm LIBRARY FOLDER SECONDS: the new process in which a campaign judges a worker's case.
//
// It reads the trace from standard input, and has a child shrink it for up to SECONDS. So the
// result is the first thing that this process runs, as it will be when the user replays it. It
// prints
// {"record", "text"} if that has a finding, also with full checks, and {"reason"} if not.

#include "base/process.h"
#include "campaign/cause.h"
#include "campaign/triage.h"
#include "report/escape.h"
#include "report/record.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <unistd.h>

static const double FIRST_PATIENCE = 0.25;

struct examination {
    const char *library, *folder;
    struct runner *runner;
    struct trace trace;
    struct run_result result;
};

static void open_kernel(struct examination *examination, enum checks checks)
{
    run_close(examination->runner);
    examination->runner = run_open(examination->library, checks, &examination->result.error);
    if (!examination->runner)
        fatal("%s", text_string(&examination->result.error));
    run_find_images_in(examination->runner, examination->folder);
}

// From the start of the file, wherever its descriptor stands.
static void read_trace(struct examination *examination, int file)
{
    char *path = text_format("/proc/self/fd/%d", file);
    if (!trace_read(&examination->trace, path, &examination->result.error))
        fatal("%s", text_string(&examination->result.error));
    free(path);
}

static void shrink_into(struct examination *examination, int file, double seconds)
{
    struct triage_request request = {
        .extend = true, .patience = FIRST_PATIENCE, .seconds = seconds};
    struct text text = {0};
    struct trace serial = {0};
    triage_shrink(examination->runner, &examination->trace, &request, &examination->result);
    // If the same steps fail one after another too, that is the finding to show.
    request.extend = false;
    for (unsigned turn = 0; cause_make_serial(&serial, &examination->trace, turn); turn++)
        if (triage_shrink(examination->runner, &serial, &request, &examination->result) ==
            VERDICT_FINDING)
            trace_copy(&examination->trace, &serial);
    trace_print(&examination->trace, &text);
    if (write(file, text.bytes, text.length) != (ssize_t)text.length)
        fatal("cannot write a file in memory: %s", strerror(errno));
    text_free(&text);
    trace_free(&serial);
}

static void shrink_in_child(struct examination *examination, double seconds)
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
            shrink_into(examination, file, seconds);
        _exit(0);
    }
    int status = process_wait(child);
    if (status)
        exit(status);
    read_trace(examination, file);
}

static json_t *refusal(struct examination *examination, const char *passes)
{
    const char *reason = examination->result.verdict == VERDICT_PASSED
                             ? passes
                             : text_string(&examination->result.error);
    return json_pack("{so}", "reason", escape_json(reason));
}

static json_t *describe(struct examination *examination, const struct finding *finding)
{
    struct text text = {0};
    trace_print(&examination->trace, &text);
    json_t *record = record_create(&examination->trace, finding);
    json_object_set_new(record, "kin",
                        cause_find_kin(examination->runner, &examination->trace, finding));
    json_t *answer =
        json_pack("{so so}", "record", record, "text", escape_json(text_string(&text)));
    text_free(&text);
    return answer;
}

static json_t *judge(struct examination *examination)
{
    if (run_trace(examination->runner, &examination->trace, &(struct run_request){.describe = true},
                  &examination->result) != VERDICT_FINDING)
        return refusal(examination, "it passes");
    json_t *answer = describe(examination, &examination->result.finding);

    // Full checks trust no record of what changed. A loop needs no second opinion.
    if (examination->result.finding.rule == RULE_ENDLESS_LOOP)
        return answer;
    open_kernel(examination, CHECKS_FULL);
    if (run_trace(examination->runner, &examination->trace, &(struct run_request){0},
                  &examination->result) == VERDICT_FINDING)
        return answer;
    json_decref(answer);
    return refusal(examination, "it passes with full checks");
}

int main(int count, char **arguments)
{
    if (count != 4)
        fatal("this program is a part of `vmfuzz fuzz`, which starts it");
    struct examination *examination = &(struct examination){arguments[1], .folder = arguments[2]};
    read_trace(examination, STDIN_FILENO);
    open_kernel(examination, CHECKS_STEP);
    // It boots once for both processes. A failure shows in the run.
    run_boot(examination->runner, &examination->trace.options, &examination->result.error);
    shrink_in_child(examination, strtod(arguments[3], NULL));
    json_t *answer = judge(examination);
    int failed = json_dumpf(answer, stdout, 0);
    json_decref(answer);
    run_close(examination->runner);
    trace_free(&examination->trace);
    text_free(&examination->result.error);
    return failed ? 2 : 0;
}
