#include "cli/kernel.h"

#include "campaign/campaign.h"
#include "report/display.h"
#include "report/field.h"
#include "report/junit.h"
#include "report/summary.h"

#include <sys/random.h>
#include <unistd.h>

static uint32_t fresh_seed(void)
{
    uint32_t seed;
    return getrandom(&seed, sizeof seed, 0) == sizeof seed ? seed : (uint32_t)getpid();
}

// The campaign is one test, and each finding another.
static bool write_junit(const char *path, const json_t *summary, struct text *error)
{
    struct junit junit = {.suite = "vmfuzz.fuzz"};
    const char *trouble = summary_trouble(summary);
    junit_add(&junit, "campaign", *trouble ? JUNIT_ERROR : JUNIT_PASSED, trouble);
    FIELD_EACH(record, summary, "findings")
        junit_add_finding(&junit, field_text(record, "name"), record);
    FIELD_EACH(record, summary, "known")
        junit_add_finding(&junit, field_text(record, "name"), record);
    return junit_finish(&junit, path, field_real(summary, "seconds"), error);
}

static int conclude(const struct cli_options *options, json_t *summary)
{
    struct text text = {0}, error = {0};
    if (!options->json && (field_integer(summary, "cases") || field_count(summary, "findings") ||
                           field_count(summary, "known")))
        (options->verbose ? summary_print : summary_print_brief)(summary, &text);
    fputs(text_string(&text), stdout);
    fflush(stdout);
    int status = field_count(summary, "findings") ? STATUS_FINDINGS : STATUS_CLEAN;
    status = summary_is_inconclusive(summary) ? STATUS_ERROR : status;
    if (json_object_get(summary, "error"))
        display_error(field_text(summary, "error"));
    else if (summary_is_inconclusive(summary) && !text.length)
        display_note("inconclusive: %s", field_text(summary, "reason"));
    if (!write_junit(options->junit, summary, &error)) {
        display_error(text_string(&error));
        status = STATUS_ERROR;
    }
    status = cli_write_formats(options, summary) ? status : STATUS_ERROR;
    json_object_del(summary, "timeline");
    if (options->json)
        cli_print_json(json_incref(summary));
    text_free(&text);
    text_free(&error);
    return status;
}

int cli_fuzz(const struct cli_options *options)
{
    known_list known = {0};
    cli_read_known(options, &known);
    cli_check_writable(options, options->junit);
    cli_check_writable(options, options->sarif);
    cli_check_writable(options, options->gradescope);
    cli_name_kernel(options);
    struct campaign_request request = {
        .folder = options->out ? options->out : "vmfuzz-out",
        .kernel = options->kernel,
        .any_kernel = options->any_kernel,
        .machine = options->machine,
        .images = &options->images,
        .known = &known,
        .seconds = options->seconds > 0 || options->cases ? options->seconds : CAMPAIGN_SECONDS,
        .cases = options->cases,
        .first = options->first,
        .jobs = options->jobs ? options->jobs : cli_count_cores(),
        .engine = options->engine,
        .seed = options->seeded ? options->seed : fresh_seed(),
        .shipped_seeds = !options->no_corpus,
        .quiet = options->json};
    json_t *summary = campaign_run(&request);
    int status = conclude(options, summary);
    json_decref(summary);
    known_free(&known);
    return status;
}
