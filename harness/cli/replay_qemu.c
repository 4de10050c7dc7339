// replay --qemu: each trace runs on the host with every check, and then in QEMU.
#include "cli/kernel.h"

#include "qemu/replay.h"
#include "qemu/session.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/junit.h"
#include "report/record.h"
#include "report/summary.h"
#include "report/words.h"

#include <string.h>

struct comparison {
    struct builds builds;
    const struct cli_options *options;
    known_list known;
    struct junit junit;
    json_t *summary;
    struct replayer replayer;
    struct script script;
    struct run_result result;
    uint64_t caveats[CAVEAT_COUNT]; // traces with each
};

static void append(struct comparison *comparison, const char *field, json_t *value)
{
    json_array_append_new(json_object_get(comparison->summary, field), value);
}

static const char *note_finding(struct comparison *comparison, const char *path)
{
    json_t *record = record_create(&comparison->script.trace, &comparison->result.finding);
    record_locate(record, path, &comparison->options->kernel, &comparison->options->machine);
    bool known = known_mark(&comparison->known, record);
    junit_add_finding(&comparison->junit, path, record);
    if (!comparison->options->json)
        record_show(record);
    append(comparison, known ? "known" : "findings", record);
    return "finding";
}

static const char *note_error(struct comparison *comparison, const char *path, const char *reason)
{
    junit_add(&comparison->junit, path, JUNIT_ERROR, reason);
    display_note("vmfuzz: %s: %s", path, reason);
    return "error";
}

static const char *note_disagreement(struct comparison *comparison, const char *path,
                                     const char *report)
{
    junit_add(&comparison->junit, path, JUNIT_FAILED, report);
    append(comparison, "disagreements",
           json_pack("{so so}", "trace", escape_json(path), "difference", escape_json(report)));
    struct text name = {0};
    escape_line(&name, path);
    if (!comparison->options->json)
        printf("DISAGREEMENT in %s at %s\n", text_string(&name), report);
    text_free(&name);
    return "disagreement";
}

static const char *note_agreement(struct comparison *comparison, const char *path)
{
    uint64_t repeat = comparison->options->repeat;
    junit_add(&comparison->junit, path, JUNIT_PASSED, "");
    field_add(comparison->summary, "passed", 1);
    field_add(comparison->summary, "cases", (json_int_t)repeat);
    field_add(comparison->summary, "steps",
              (json_int_t)repeat * (json_int_t)comparison->result.steps);
    for (unsigned caveat = 0; caveat < CAVEAT_COUNT; caveat++)
        comparison->caveats[caveat] += comparison->script.caveats >> caveat & 1;
    return "passed";
}

// Returns the verdict. `reason` gets why, if the trace could not be compared or differs.
static const char *compare(struct comparison *comparison, const char *path,
                           const struct trace *trace, struct text *reason)
{
    const struct cli_options *options = comparison->options;
    text_clear(&comparison->result.error);
    enum verdict verdict = script_record(&comparison->script, comparison->builds.runner, trace,
                                         &options->machine, &comparison->result);
    if (verdict == VERDICT_FINDING)
        return note_finding(comparison, path);
    if (verdict != VERDICT_PASSED) {
        text_add(reason, text_string(&comparison->result.error));
        return note_error(comparison, path, text_string(reason));
    }
    enum agreement agreement =
        replay_script(&comparison->replayer, &comparison->script, options->repeat, reason);
    if (agreement == AGREEMENT_UNKNOWN) // the next trace would most likely only wait as long again
        cli_fail(options, "%s: %s", path, text_string(reason));
    return agreement == AGREEMENT_FULL ? note_agreement(comparison, path)
                                       : note_disagreement(comparison, path, text_string(reason));
}

static void compare_and_list(struct comparison *comparison, const char *path,
                             const struct trace *trace)
{
    struct text reason = {0};
    struct builds *builds = &comparison->builds;
    free(builds->programs);
    builds->programs = cli_folder_of(path);
    if (!builds_open(builds, BACKEND_HOST))
        cli_fail(comparison->options, "%s", text_string(&builds->of[BACKEND_HOST].failure));
    const char *verdict = compare(comparison, path, trace, &reason);
    json_t *entry = json_pack("{so ss sI sI}", "trace", escape_json(path), "verdict", verdict,
                              "steps", (json_int_t)comparison->result.steps, "skipped",
                              (json_int_t)comparison->result.skipped);
    if (reason.length)
        json_object_set_new(entry, "reason", escape_json(reason.bytes));
    append(comparison, "traces", entry);
    text_free(&reason);
}

static bool is_named(const struct cli_options *options, const char *path)
{
    VECTOR_EACH(argument, &options->arguments)
        if (strcmp(*argument, path) == 0)
            return true;
    return false;
}

// A folder may hold traces that the agent has no steps for.
static bool is_left_out(const struct cli_options *options, const char *path,
                        const struct trace *trace)
{
    struct text ignored = {0};
    bool can_follow = script_can_follow(trace, AGENT_OPERATIONS, &ignored);
    text_free(&ignored);
    return !can_follow && !is_named(options, path);
}

// All are read before any runs, so that a mistake in one shows at once.
static void compare_all(struct comparison *comparison, const string_list *paths)
{
    VECTOR(struct trace) traces = {0};
    VECTOR_EACH(path, paths) {
        struct examination read;
        cli_begin_examination(comparison->options, *path, &comparison->builds, &read);
        *VECTOR_PUSH(&traces) = read.trace;
        provenance_free(&read.provenance);
    }
    size_t left_out = 0;
    for (size_t i = 0; i < traces.count; i++) {
        if (is_left_out(comparison->options, paths->items[i], &traces.items[i]))
            left_out++;
        else
            compare_and_list(comparison, paths->items[i], &traces.items[i]);
        trace_free(&traces.items[i]);
    }
    if (left_out == traces.count)
        cli_fail(comparison->options,
                 "each trace has steps that cannot run in QEMU; replay them without --qemu");
    if (left_out)
        append(comparison, "unchecked",
               json_sprintf(
                   "traces left out, as their files, mappings or threads cannot run in QEMU: %zu",
                   left_out));
    VECTOR_FREE(&traces);
}

static void list_caveats(struct comparison *comparison)
{
    for (unsigned caveat = 0; caveat < CAVEAT_COUNT; caveat++) {
        uint64_t count = comparison->caveats[caveat];
        if (count)
            append(comparison, "unchecked",
                   json_sprintf("in %s trace%s, %s", words_exact(count).text, words_plural(count),
                                caveat_text(caveat)));
    }
}

static void print_summary(const struct comparison *comparison)
{
    const json_t *summary = comparison->summary;
    size_t total = field_count(summary, "traces"), found = field_count(summary, "findings");
    size_t differing = field_count(summary, "disagreements");
    uint64_t steps = field_integer(summary, "steps"), spaces = comparison->replayer.spaces;
    FIELD_EACH(line, summary, "unchecked")
        puts(field_string(line));
    printf("%lld of %zu trace%s agreed with QEMU, %zu disagreement%s, %zu finding%s; ",
           field_integer(summary, "passed"), total, words_plural(total), differing,
           words_plural(differing), found, words_plural(found));
    printf("%s step%s and %s final table%s compared\n", words_exact(steps).text,
           words_plural(steps), words_exact(spaces).text, words_plural(spaces));
    fflush(stdout);
    if (comparison->options->repeat > 1 && comparison->replayer.seconds > 0)
        display_note("%s steps a second in QEMU",
                     words_rounded((double)steps / comparison->replayer.seconds).text);
}

static int conclude(struct comparison *comparison)
{
    json_t *summary = comparison->summary;
    double seconds = comparison->replayer.seconds;
    struct text error = {0};
    list_caveats(comparison);
    json_object_set_new(summary, "seconds", json_real(seconds));
    field_add(summary, "boots", (json_int_t)comparison->replayer.boots);
    if (!junit_finish(&comparison->junit, comparison->options->junit, seconds, &error))
        cli_fail(comparison->options, "%s", text_string(&error));
    summary_set_verdict(
        summary, comparison->junit.counts[JUNIT_ERROR] ? "a trace could not be compared" : NULL);
    if (field_count(summary, "disagreements"))
        json_object_set_new(summary, "verdict", json_string("findings"));
    if (comparison->options->json)
        cli_print_json(json_incref(summary));
    else
        print_summary(comparison);
    if (comparison->junit.counts[JUNIT_ERROR])
        return STATUS_ERROR;
    bool clean = !field_count(summary, "findings") && !field_count(summary, "disagreements");
    return clean ? STATUS_CLEAN : STATUS_FINDINGS;
}

static double read_patience(const struct cli_options *options)
{
    const char *text = getenv("VMFUZZ_QEMU_TIMEOUT");
    double seconds = SESSION_PATIENCE;
    if (text && !words_read_duration(text, &seconds))
        cli_fail(options, "VMFUZZ_QEMU_TIMEOUT is '%s', which is not a time such as 30s or 2m",
                 text);
    return seconds;
}

int cli_replay_qemu(const struct cli_options *options)
{
    if (options->kernel.folder)
        cli_fail(options,
                 "--qemu runs only the built-in core, so it cannot go with --kernel; to see a "
                 "finding in your own kernel under QEMU, use `vmfuzz export`");
    if (options->kernel.backend == BACKEND_IMAGE)
        cli_fail(options, "--qemu compares with the host, so it cannot go with --backend image");
    if (options->checks == CHECKS_NONE)
        cli_fail(options, "--qemu compares with a checked run, so it cannot go with --checks none");
    struct comparison comparison = {.options = options,
                                    .builds = cli_builds(options, options->checks),
                                    .junit.suite = "vmfuzz.qemu",
                                    .replayer.patience = read_patience(options)};
    string_list paths = {0};
    cli_read_known(options, &comparison.known);
    cli_check_writable(options, options->junit);
    cli_list_traces(options, &paths);
    comparison.summary =
        json_pack("{si si si s[] s[] s[] s[] s[]}", "cases", 0, "steps", 0, "passed", 0, "findings",
                  "known", "disagreements", "unchecked", "traces");
    compare_all(&comparison, &paths);
    replay_end(&comparison.replayer);
    builds_close(&comparison.builds);
    int status = conclude(&comparison);
    json_decref(comparison.summary);
    script_free(&comparison.script);
    text_free(&comparison.result.error);
    known_free(&comparison.known);
    strings_free(&paths);
    return status;
}
