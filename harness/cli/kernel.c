#include "cli/kernel.h"

#include "campaign/store.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/record.h"
#include "report/summary.h"

// The tree that the current folder is or lies in, or NULL. vmfuzz's own checkout is none.
static const char *surrounding_tree(void)
{
    if (file_exists("port.c") || file_exists("port.cpp") ||
        (file_exists("hw.h") && file_exists("vm.c")) ||
        (file_exists("Makefile") && file_is_folder("kernel")))
        return ".";
    return file_exists("../Makefile") && file_is_folder("../kernel") ? ".." : NULL;
}

void cli_name_kernel(const struct cli_options *options)
{
    const char *tree = options->kernel.folder ? NULL : surrounding_tree();
    if (tree)
        display_note(
            "this run tests vmfuzz's built-in core, NOT the kernel in this folder; to test "
            "that, add --kernel %s",
            tree);
    else
        display_note("kernel: %s", choice_name(options->kernel.folder));
}

struct builds cli_builds(const struct cli_options *options, enum checks checks)
{
    return (struct builds){.choice = options->kernel,
                           .kind = builds_kind(&options->kernel),
                           .checks = checks,
                           .variant = checks == CHECKS_NONE ? VARIANT_PLAIN : VARIANT_CHECKED};
}

void cli_refuse_pass(const struct cli_options *options, const char *path,
                     const struct provenance *provenance)
{
    if (options->any_kernel || !provenance_is_other(provenance, &options->kernel))
        return;
    struct text rest = {0}, message = {0};
    VECTOR_EACH(argument, &options->arguments) {
        text_add(&rest, **argument == '-' ? " ./" : " ");
        escape_shell(&rest, *argument);
    }
    provenance_explain(provenance, &options->kernel, path, options->command, rest.bytes, &message);
    cli_fail(options, "%s", message.bytes);
}

void cli_begin_examination(const struct cli_options *options, const char *path,
                           struct builds *builds, struct examination *examination)
{
    *examination = (struct examination){.builds = builds, .machine = options->machine};
    cli_read_trace(options, path, &examination->trace);
    store_read_provenance(&examination->provenance, path);
    if (!options->kernel.folder)
        cli_refuse_pass(options, path, &examination->provenance);
}

static void introduce(struct builds *builds, const struct kernel_profile *profile, json_t *summary)
{
    struct build *host = &builds->of[BACKEND_HOST];
    if (builds->of[builds->open].introduced)
        return;
    builds->of[builds->open].introduced = true;
    if (builds->open == BACKEND_IMAGE && host->failure.length) {
        char *gist = builds_gist(host->failure.bytes);
        display_note("it does not run on the host, so its image is used: %s", gist);
        free(gist);
    }
    json_t *facts = json_object();
    summary_add_profile(facts, profile);
    summary_introduce(facts,
                      builds->open == BACKEND_IMAGE && host->introduced ? " on the image" : "");
    if (summary)
        json_object_update_missing(summary, facts);
    json_decref(facts);
}

const struct kernel_profile *cli_open(const struct cli_options *options, const char *path,
                                      struct examination *examination, json_t *summary)
{
    struct builds *builds = examination->builds;
    free(builds->programs);
    builds->programs = cli_folder_of(path);
    const struct kernel_profile *profile = examine_open(examination);
    if (profile)
        introduce(builds, profile, summary);
    else if (!builds->of[BACKEND_HOST].path && !builds->of[BACKEND_IMAGE].path &&
             (!examination->trace.backend || options->kernel.backend))
        cli_fail(options, "%s", text_string(&examination->result.error));
    return profile;
}

static void tell_refutation(const char *path, const struct examination *examination)
{
    if (examination->opinion.kind == OPINION_REFUTED)
        display_note("no finding in %s: it suggests %s in %s, but %s", path,
                     rule_name(examination->refuted.rule), examination->refuted.function,
                     text_string(&examination->opinion.reason));
}

enum verdict cli_examine(const struct cli_options *options, struct builds *builds,
                         struct examination *examination)
{
    const char *path = options->arguments.items[0];
    cli_begin_examination(options, path, builds, examination);
    cli_name_kernel(options);
    if (!cli_open(options, path, examination, NULL) || examine_run(examination) > VERDICT_FINDING)
        cli_fail(options, "%s: %s", path, text_string(&examination->result.error));
    enum backend_choice shown_on = builds->open;
    if (examine_confirm(examination) == VERDICT_PASSED)
        cli_refuse_pass(options, path, &examination->provenance);
    tell_refutation(path, examination);
    shown_on = examination->opinion.kind == OPINION_REFUTED ? BACKEND_IMAGE : shown_on;
    if (!builds_open(builds, shown_on))
        cli_fail(options, "%s", text_string(&builds->of[shown_on].failure));
    return examination->result.verdict;
}

json_t *cli_record(const struct cli_options *options, const char *path,
                   const struct examination *examination)
{
    json_t *record = examine_record(examination);
    record_locate(record, path, &options->kernel, &options->machine);
    return record;
}
