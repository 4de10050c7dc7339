#include "campaign/examination.h"

#include "campaign/retime.h"
#include "campaign/suspicion.h"
#include "report/escape.h"
#include "report/narration.h"
#include "report/record.h"

#include <string.h>

static const struct kernel_profile *boot_on(struct examination *examination,
                                            enum backend_choice backend, struct text *error)
{
    struct machine_options machine = examination->machine;
    options_complete(&machine, &examination->trace.options);
    struct runner *runner = builds_open(examination->builds, backend);
    if (!runner)
        text_add(error, text_string(&examination->builds->of[backend].failure));
    return runner ? run_boot(runner, &machine, error) : NULL;
}

// BACKEND_AUTO if either will do.
static enum backend_choice named_backend(const struct examination *examination)
{
    enum backend_choice chosen = examination->builds->choice.backend;
    return chosen ? chosen : examination->trace.backend;
}

const struct kernel_profile *examine_open(struct examination *examination)
{
    struct text host = {0}, image = {0}, *error = &examination->result.error;
    enum backend_choice named = named_backend(examination);
    const struct kernel_profile *profile = NULL;
    if (named != BACKEND_IMAGE)
        profile = boot_on(examination, BACKEND_HOST, &host);
    bool unfit = profile && profile->unfit && !record_has_table_steps(&examination->trace);
    if ((!profile || unfit) && named != BACKEND_HOST)
        profile = boot_on(examination, BACKEND_IMAGE, &image);
    if (!profile && unfit)
        profile = boot_on(examination, BACKEND_HOST, &host);
    text_clear(error);
    if (!profile) {
        examination->result = (struct run_result){.verdict = VERDICT_ERROR, .error = *error};
        builds_explain(&host, &image, error);
    }
    if (!profile && !error->length)
        text_printf(error, "it needs the %s back end, which this run does not have",
                    backend_name(named));
    text_free(&host);
    text_free(&image);
    return profile;
}

struct run_request examine_request(const struct examination *examination)
{
    struct run_request request = {
        .options = examination->machine, .describe = true, .patience = examination->patience};
    return behind_request(request, &examination->tolerance);
}

static bool is_expected(const void *provenance, const struct finding *finding)
{
    const struct provenance *expected = provenance;
    return finding->rule == expected->rule && strcmp(finding->function, expected->function) == 0;
}

static bool is_unknown(const void *known, const struct finding *finding)
{
    return !known_has(known, rule_name(finding->rule), finding->function);
}

static void look_behind(struct examination *examination, const struct run_request *request)
{
    struct runner *runner = examination->builds->runner;
    struct run_result *result = &examination->result;
    bool found = examination->provenance.is_finding &&
                 behind_seek(runner, &examination->trace, request, is_expected,
                             &examination->provenance, &examination->tolerance, result);
    if (!found && examination->known)
        behind_seek(runner, &examination->trace, request, is_unknown, examination->known,
                    &examination->tolerance, result);
}

static bool breaks_its_rule(void *context, const struct trace *candidate)
{
    struct examination *examination = context;
    struct run_request request = {.options = examination->machine,
                                  .patience = examination->patience};
    struct run_result result = {0};
    run_trace(examination->builds->runner, candidate, &request, &result);
    text_free(&result.error);
    return result.verdict == VERDICT_FINDING && result.finding.rule == examination->provenance.rule;
}

// Any edit may move the moment at which a finding shows, so a pass does not yet mean a fix.
static void search_moments(struct examination *examination)
{
    struct runner *runner = examination->builds->runner;
    struct run_request request = examine_request(examination);
    examination->retimed = retime_search(runner, &examination->trace, &examination->machine,
                                         breaks_its_rule, examination) == RETIMING_FOUND;
    if (examination->retimed)
        run_trace(runner, &examination->trace, &request, &examination->result);
}

// False if the trace stays on the host. Otherwise the result is the image's.
static bool move_to_image(struct examination *examination)
{
    struct builds *builds = examination->builds;
    struct run_result *result = &examination->result, other = {0};
    if (builds->open != BACKEND_HOST || named_backend(examination) || builds->kind != KERNEL_TREE ||
        result->verdict == VERDICT_FINDING || record_has_table_steps(&examination->trace) ||
        (result->verdict == VERDICT_PASSED && !result->unsupported))
        return false;
    struct run_request request = examine_request(examination);
    bool better =
        boot_on(examination, BACKEND_IMAGE, &other.error) &&
        run_trace(builds->runner, &examination->trace, &request, &other) <= VERDICT_FINDING &&
        (other.verdict != result->verdict || other.unsupported < result->unsupported);
    if (builds->of[BACKEND_IMAGE].is_mistake) {
        result->verdict = VERDICT_ERROR;
        text_clear(&result->error);
        text_add(&result->error, text_string(&builds->of[BACKEND_IMAGE].failure));
    }
    text_free(&other.error);
    other.error = result->error;
    if (better)
        *result = other;
    return better || !builds_open(builds, BACKEND_HOST);
}

static void refuse_empty_pass(struct examination *examination)
{
    struct run_result *result = &examination->result;
    if (result->verdict != VERDICT_PASSED || !result->unsupported ||
        (result->steps && !examination->provenance.names_kernel))
        return;
    result->verdict = VERDICT_ABANDONED;
    text_clear(&result->error);
    text_printf(&result->error, "%s of its steps cannot run on this kernel's %s",
                result->steps ? "some" : "all",
                examination->builds->open == BACKEND_IMAGE ? "image" : "build for the host");
}

static enum verdict pursue(struct examination *examination, const struct run_request *request)
{
    struct run_result *result = &examination->result;
    move_to_image(examination);
    if (!examination->builds->runner || examination->builds->checks == CHECKS_NONE)
        return result->verdict;
    look_behind(examination, request);
    if (result->verdict == VERDICT_PASSED && examination->provenance.is_finding &&
        !examination->provenance.is_suspected && retime_applies(&examination->trace))
        search_moments(examination);
    refuse_empty_pass(examination);
    return result->verdict;
}

enum verdict examine_pursue(struct examination *examination)
{
    struct run_request request = examine_request(examination);
    return pursue(examination, &request);
}

enum verdict examine_run(struct examination *examination)
{
    struct trace extended = {0};
    examination->tolerance.count = 0;
    struct run_request request = examine_request(examination);
    request.extended = examination->extend ? &extended : NULL;
    run_trace(examination->builds->runner, &examination->trace, &request, &examination->result);
    if (pursue(examination, &request) == VERDICT_FINDING &&
        extended.steps.count > examination->trace.steps.count)
        trace_copy(&examination->trace, &extended);
    trace_free(&extended);
    return examination->result.verdict;
}

static const double SHORT_PATIENCE = 0.02;

static void explain_finding(struct examination *examination, enum backend_choice backend)
{
    struct builds *builds = examination->builds;
    struct finding *finding = &examination->result.finding;
    struct run_request request = examine_request(examination);
    if (!builds_open(builds, backend))
        return;
    if (finding->rule == RULE_ENDLESS_LOOP) // which is known by now, and need not be waited for
        request.patience = SHORT_PATIENCE;
    if (finding->needs_race)
        run_pin_race(builds->runner, &examination->trace, &request, finding);
    json_decref(examination->narration);
    examination->narration = narration_make(builds->runner, &examination->trace, &request, finding);
    // The variable is for runs that show the finding to nobody.
    if (builds->checks != CHECKS_NONE && !getenv("VMFUZZ_NO_SUSPECTS"))
        suspicion_raise(builds, backend, &examination->trace, &request, finding);
    builds_open(builds, backend);
}

enum verdict examine_confirm(struct examination *examination)
{
    struct run_result *result = &examination->result;
    struct opinion *opinion = &examination->opinion;
    struct run_request request = examine_request(examination);
    enum backend_choice backend = examination->builds->open;
    if (result->verdict != VERDICT_FINDING)
        return result->verdict;
    if (backend == BACKEND_IMAGE)
        examination->trace.backend = BACKEND_IMAGE;
    if (examination->builds->checks != CHECKS_NONE || backend == BACKEND_IMAGE)
        opinion_seek(examination->builds, &examination->trace, &request, &result->finding, opinion);
    if (opinion->kind == OPINION_REFUTED) {
        examination->refuted = result->finding;
        examination->tolerance.count = 0;
        if (!opinion->has_finding)
            return result->verdict = VERDICT_PASSED;
        result->finding = opinion->finding;
        trace_copy(&examination->trace, &opinion->trace);
        backend = BACKEND_IMAGE;
    }
    explain_finding(examination, backend);
    return VERDICT_FINDING;
}

json_t *examine_record(const struct examination *examination)
{
    const struct opinion *opinion = &examination->opinion;
    const struct tolerance *tolerance = &examination->tolerance;
    json_t *record = record_create(&examination->trace, &examination->result.finding);
    record_narrate(record, examination->narration);
    json_object_set_new(record, "confirmed_on_image", json_boolean(opinion->kind != OPINION_NONE));
    if (opinion->kind == OPINION_NONE && opinion->reason.length)
        json_object_set_new(record, "not_confirmed", escape_json_line(opinion->reason.bytes));
    if (examination->retimed)
        json_object_set_new(record, "retimed", json_true());
    json_t *behind = json_array();
    for (size_t i = 0; i < tolerance->count; i++)
        json_array_append_new(behind, json_pack("{ss so}", "rule",
                                                rule_name(tolerance->findings[i].rule), "function",
                                                escape_json_line(tolerance->findings[i].function)));
    json_object_set_new(record, "behind", behind);
    return record;
}

json_t *examine_refutation(const struct examination *examination)
{
    const struct finding *finding = &examination->refuted;
    char *name = record_name(finding);
    json_t *refuted =
        json_pack("{ss ss so so so}", "name", name, "rule", rule_name(finding->rule), "function",
                  escape_json_line(finding->function), "title", escape_json_line(finding->title),
                  "difference", escape_json_line(text_string(&examination->opinion.reason)));
    free(name);
    return refuted;
}

void examine_free(struct examination *examination)
{
    trace_free(&examination->trace);
    provenance_free(&examination->provenance);
    text_free(&examination->result.error);
    opinion_free(&examination->opinion);
    json_decref(examination->narration);
}
