// confirm LIBRARY IMAGE KIND FOLDER SECONDS KERNEL: the new process in which a campaign judges a
// case. The first two are paths for run_open, or empty. KIND is an enum kernel_kind. FOLDER is the
// campaign's, and KERNEL is the kernel's or empty.
//
// It reads the trace from standard input, and has a child shrink it for up to SECONDS. So the
// result is the first thing that this process runs, as it will be when the user replays it. It
// prints an object with some of these:
//
//   record, text   the finding and its trace, if it shows with full checks too
//   refuted        a finding that the image does not show, with "difference" and "text"
//   instead        the trace of another finding, which the image shows in place of that
//   reason         why there is no record
//   passes         whether that is since the trace ran and broke no rule

#include "base/process.h"
#include "campaign/cause.h"
#include "campaign/examination.h"
#include "campaign/triage.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/record.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static const double FIRST_PATIENCE = 0.25;

// From the start of the file, wherever its descriptor stands.
static void read_trace(struct examination *examination, int file)
{
    char *path = text_format("/proc/self/fd/%d", file);
    if (!trace_read(&examination->trace, path, &examination->result.error))
        fatal("%s", text_string(&examination->result.error));
    provenance_free(&examination->provenance);
    provenance_read(&examination->provenance, path);
    free(path);
}

// With a comment that names the finding, if there is one.
static json_t *text_of(const struct trace *trace, const struct finding *finding)
{
    struct text text = {0};
    json_t *record = finding ? record_create(trace, finding) : NULL;
    record_print_trace(trace, record, NULL, &text);
    json_t *string = escape_json(text_string(&text));
    json_decref(record);
    text_free(&text);
    return string;
}

static void shrink(struct examination *examination, double seconds)
{
    struct runner *runner = examination->builds->runner;
    struct triage_request request = {
        .patience = FIRST_PATIENCE, .seconds = seconds, .tolerance = &examination->tolerance};
    struct trace serial = {0};
    struct run_result result = {0};
    triage_shrink(runner, &examination->trace, &request, &examination->result);
    // If the same steps fail one after another too, that is the finding to show.
    for (unsigned turn = 0; cause_make_serial(&serial, &examination->trace, turn); turn++) {
        if (triage_shrink(runner, &serial, &request, &result) != VERDICT_FINDING)
            continue;
        trace_copy(&examination->trace, &serial);
        examination->result.finding = result.finding;
    }
    if (examination->builds->open == BACKEND_IMAGE)
        examination->trace.backend = BACKEND_IMAGE;
    // Fewer steps may put the blame elsewhere, and the parent must know which finding to look for.
    struct run_request last = examine_request(examination);
    if (examination->tolerance.count &&
        run_trace(runner, &examination->trace, &last, &result) == VERDICT_FINDING)
        examination->result.finding = result.finding;
    trace_free(&serial);
    text_free(&result.error);
}

struct errand {
    struct examination *examination;
    int file; // gets the shrunk trace, or nothing if the trace has no finding
    double seconds;
};

static void shrink_into_file(void *context)
{
    const struct errand *errand = context;
    struct examination *examination = errand->examination;
    examination->extend = true;
    examination->patience = FIRST_PATIENCE;
    if (examine_run(examination) != VERDICT_FINDING)
        return;
    shrink(examination, errand->seconds);
    json_t *text = text_of(&examination->trace, &examination->result.finding);
    size_t length = json_string_length(text);
    if (write(errand->file, json_string_value(text), length) != (ssize_t)length)
        fatal("cannot write a file in memory: %s", strerror(errno));
    json_decref(text);
}

static void shrink_in_child(struct examination *examination, double seconds)
{
    struct errand errand = {examination, memfd_create("vmfuzz-shrunk", 0), seconds};
    if (errand.file < 0)
        fatal("cannot create a file in memory: %s", strerror(errno));
    int status = process_call(shrink_into_file, &errand);
    if (status)
        exit(status);
    if (lseek(errand.file, 0, SEEK_END) > 0)
        read_trace(examination, errand.file);
}

static json_t *refusal(const struct run_result *result, const char *if_passed)
{
    bool passes = result->verdict == VERDICT_PASSED;
    return json_pack("{so sb}", "reason",
                     escape_json(passes ? if_passed : text_string(&result->error)), "passes",
                     passes);
}

// Full checks trust no record of what changed. An endless loop needs no second opinion. Returns the
// refusal, or NULL if the finding stays.
static json_t *check_in_full(const struct examination *examination)
{
    struct builds *builds = examination->builds;
    const struct finding *finding = &examination->result.finding;
    struct run_request request = {.describe = examination->tolerance.count};
    struct run_result result = {0};
    struct tolerance tolerance;
    if (finding->rule == RULE_ENDLESS_LOOP)
        return NULL;
    builds->checks = CHECKS_FULL;
    if (!builds_open(builds, builds->open))
        fatal("%s", text_string(&builds->of[builds->open].failure));
    bool holds =
        run_trace(builds->runner, &examination->trace, &request, &result) == VERDICT_FINDING &&
        (!examination->tolerance.count ||
         behind_seek(builds->runner, &examination->trace, &request, behind_has_rule_of, finding,
                     &tolerance, &result));
    result.verdict = result.verdict == VERDICT_FINDING ? VERDICT_PASSED : result.verdict;
    json_t *answer = holds ? NULL : refusal(&result, "it passes with full checks");
    text_free(&result.error);
    builds->checks = CHECKS_STEP;
    return answer;
}

// The host's workers may meet the image's finding too, under another name. If it has the same one
// there, the trace need not name a back end.
static void compare_with_host(struct examination *examination, json_t *kin)
{
    const struct finding *own = &examination->result.finding;
    struct runner *runner = builds_open(examination->builds, BACKEND_HOST);
    struct run_request request = {.describe = true, .patience = FIRST_PATIENCE};
    struct run_result result = {0};
    if (runner && run_trace(runner, &examination->trace, &request, &result) == VERDICT_FINDING &&
        opinion_agrees(own, &result.finding)) {
        cause_add_kin(kin, record_name(&result.finding));
        if (result.finding.rule == own->rule && strcmp(result.finding.function, own->function) == 0)
            examination->trace.backend = BACKEND_AUTO;
    }
    text_free(&result.error);
}

static json_t *refutation(const struct examination *examination, json_t *text)
{
    json_t *refuted = examine_refutation(examination);
    json_object_set(refuted, "text", text);
    json_t *answer = json_pack("{so sO sb}", "refuted", refuted, "reason",
                               json_object_get(refuted, "difference"), "passes", true);
    if (examination->result.verdict == VERDICT_FINDING)
        json_object_set_new(answer, "instead",
                            text_of(&examination->trace, &examination->result.finding));
    return answer;
}

static json_t *accept_with(struct examination *examination, json_t *kin)
{
    if (examination->opinion.kind == OPINION_CONFIRMED && examination->opinion.has_finding)
        cause_add_kin(kin, record_name(&examination->opinion.finding));
    if (examination->trace.backend == BACKEND_IMAGE)
        compare_with_host(examination, kin);
    json_t *record = examine_record(examination);
    json_object_set(record, "kin", kin);
    return json_pack("{so so}", "record", record, "text", text_of(&examination->trace, NULL));
}

static json_t *judge(struct examination *examination)
{
    struct builds *builds = examination->builds;
    if (!examine_open(examination) || examine_run(examination) != VERDICT_FINDING)
        return refusal(&examination->result, "it passes");
    const struct finding *finding = &examination->result.finding;
    json_t *kin =
        cause_find_kin(builds->runner, &examination->trace, finding, &examination->tolerance);
    json_t *text = text_of(&examination->trace, finding), *answer = check_in_full(examination);
    if (!answer && builds_open(builds, builds->open)) {
        examine_confirm(examination);
        answer = examination->opinion.kind == OPINION_REFUTED ? refutation(examination, text)
                                                              : accept_with(examination, kin);
    }
    json_decref(kin);
    json_decref(text);
    return answer;
}

int main(int count, char **arguments)
{
    if (count != 7)
        fatal("this program is a part of `vmfuzz fuzz`, which starts it");
    struct builds builds = {.choice.folder = *arguments[6] ? arguments[6] : NULL,
                            .kind = strtol(arguments[3], NULL, 10),
                            .checks = CHECKS_STEP,
                            .programs = memory_string(arguments[4])};
    struct examination examination = {.builds = &builds};
    builds_adopt(&builds, BACKEND_HOST, arguments[1]);
    builds_adopt(&builds, BACKEND_IMAGE, arguments[2]);
    read_trace(&examination, STDIN_FILENO);
    // It boots once for both processes.
    if (examine_open(&examination))
        shrink_in_child(&examination, strtod(arguments[5], NULL));
    json_t *answer = judge(&examination);
    int failed = json_dumpf(answer, stdout, 0);
    json_decref(answer);
    examine_free(&examination);
    builds_close(&builds);
    return failed ? 2 : 0;
}
