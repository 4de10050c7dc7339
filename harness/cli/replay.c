#include "cli/kernel.h"

#include "base/clock.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/junit.h"
#include "report/record.h"
#include "report/summary.h"
#include "report/words.h"

#include <string.h>

struct replay {
    const struct cli_options *options;
    struct builds builds;
    known_list known;
    struct junit junit;
    json_t *summary;
    struct text doubt;           // why the run is inconclusive
    bool has_verdict;            // on any trace
    double seconds, cpu_seconds; // of running, without building and booting
};

static void append(struct replay *replay, const char *field, json_t *value)
{
    json_array_append_new(json_object_get(replay->summary, field), value);
}

// This loop is the benchmark: it does nothing but run the trace. Returns how often it did.
static uint64_t run_repeatedly(struct replay *replay, struct examination *examination)
{
    struct run_request request = examine_request(examination);
    struct run_result *result = &examination->result;
    uint64_t cases = 0, steps = 0;
    double start = clock_seconds(), cpu_start = clock_cpu_seconds();
    do {
        run_trace(replay->builds.runner, &examination->trace, &request, result);
        steps += result->steps;
    } while (++cases < replay->options->repeat && result->verdict == VERDICT_PASSED);
    replay->cpu_seconds += clock_cpu_seconds() - cpu_start;
    replay->seconds += clock_seconds() - start;
    field_add(replay->summary, "steps", (json_int_t)steps);
    return cases;
}

static void run(struct replay *replay, const char *path, struct examination *examination)
{
    if (!cli_open(replay->options, path, examination, replay->summary))
        return;
    json_int_t cases = (json_int_t)run_repeatedly(replay, examination);
    json_int_t first_steps = (json_int_t)examination->result.steps;
    enum backend_choice first = replay->builds.open;
    examine_pursue(examination);
    if (replay->builds.open != first) { // the image has steps that the host skipped
        field_add(replay->summary, "steps", (json_int_t)examination->result.steps - first_steps);
        display_note("%s ran on the image", path);
    }
    field_add(replay->summary, "cases", cases);
    field_add(field_part(replay->summary, "backends"), backend_name(replay->builds.open), cases);
    field_add(replay->summary, "unsupported_steps", (json_int_t)examination->result.unsupported);
    field_add(replay->summary, "unjudged_steps", (json_int_t)examination->result.unjudged);
    examine_confirm(examination);
    if (examination->opinion.kind != OPINION_REFUTED)
        return;
    json_t *refuted = examine_refutation(examination);
    json_object_set_new(refuted, "trace", escape_json_line(path));
    append(replay, "refuted", refuted);
}

static void note_finding(struct replay *replay, const char *path,
                         const struct examination *examination)
{
    json_t *record = cli_record(replay->options, path, examination);
    bool known = known_mark(&replay->known, record);
    junit_add_finding(&replay->junit, path, record);
    if (!replay->options->json)
        record_show(record);
    append(replay, known ? "known" : "findings", record);
}

// Any trace may be beyond a kernel, but not one that was found on it.
static void note_no_verdict(struct replay *replay, const char *path,
                            const struct examination *examination, json_t *entry)
{
    const char *reason = text_string(&examination->result.error);
    bool failed = examination->result.verdict == VERDICT_ERROR;
    bool matters = failed || examination->provenance.names_kernel;
    json_object_set_new(entry, "reason", escape_json(reason));
    junit_add(&replay->junit, path, matters ? JUNIT_ERROR : JUNIT_SKIPPED, reason);
    if (matters && !replay->doubt.length)
        text_printf(&replay->doubt, "there is no verdict on %s", path);
    if (!failed)
        return;
    char *message = text_format("%s: %s", field_text(entry, "trace"), reason);
    display_error(message);
    free(message);
}

static void note_result(struct replay *replay, const char *path,
                        const struct examination *examination)
{
    static const char *const verdicts[] = {"passed", "finding", "abandoned", "error"};
    const struct run_result *result = &examination->result;
    json_t *entry = json_pack("{so ss sI sI}", "trace", escape_json_line(path), "verdict",
                              verdicts[result->verdict], "steps", (json_int_t)result->steps,
                              "skipped", (json_int_t)result->skipped);
    append(replay, "traces", entry);
    replay->has_verdict |= result->verdict <= VERDICT_FINDING;
    if (result->verdict == VERDICT_FINDING) {
        note_finding(replay, path, examination);
    } else if (result->verdict == VERDICT_PASSED) {
        field_add(replay->summary, "passed", 1);
        junit_add(&replay->junit, path, JUNIT_PASSED, "");
    } else {
        note_no_verdict(replay, path, examination, entry);
    }
}

static void print_summary(const json_t *summary)
{
    struct text text = {0};
    json_int_t skipped = 0;
    summary_print_refuted(summary, &text);
    FIELD_EACH(entry, summary, "traces") {
        skipped += field_integer(entry, "skipped");
        if (json_object_get(entry, "reason"))
            text_printf(&text, "no verdict on %s: %.*s\n", field_text(entry, "trace"),
                        (int)strcspn(field_text(entry, "reason"), "\n"),
                        field_text(entry, "reason"));
    }
    if (field_integer(summary, "unsupported_steps"))
        text_printf(&text, "steps skipped since this kernel lacks them: %lld\n",
                    field_integer(summary, "unsupported_steps"));
    summary_print_unjudged(summary, &text);
    size_t total = field_count(summary, "traces"), found = field_count(summary, "findings");
    text_printf(&text, "%lld of %zu trace%s passed, %zu finding%s",
                field_integer(summary, "passed"), total, words_plural(total), found,
                words_plural(found));
    if (field_count(summary, "known"))
        text_printf(&text, ", %zu known", field_count(summary, "known"));
    json_int_t steps = field_integer(summary, "steps");
    text_printf(&text, "; %s step%s", words_exact(steps).text, words_plural(steps));
    if (skipped)
        text_printf(&text, ", %s skipped", words_exact(skipped).text);
    if (summary_is_inconclusive(summary))
        text_printf(&text, "\ninconclusive: %s", field_text(summary, "reason"));
    puts(text_string(&text));
    text_free(&text);
}

static int conclude(struct replay *replay)
{
    const struct cli_options *options = replay->options;
    json_t *summary = replay->summary;
    struct text error = {0};
    if (!replay->has_verdict && !replay->doubt.length) {
        text_add(&replay->doubt, "no trace reached a verdict");
        junit_add(&replay->junit, "replay", JUNIT_ERROR, replay->doubt.bytes);
    }
    summary_set_verdict(summary, replay->doubt.bytes);
    json_object_set_new(summary, "seconds", json_real(replay->seconds));
    json_object_set_new(summary, "cpu_seconds", json_real(replay->cpu_seconds));
    if (!junit_finish(&replay->junit, options->junit, replay->seconds, &error))
        cli_fail(options, "%s", text_string(&error));
    if (options->json) {
        cli_print_json(json_incref(summary));
    } else {
        // Standard output stays the same from run to run.
        print_summary(summary);
        fflush(stdout);
        if (options->repeat > 1 && replay->seconds > 0)
            display_note("%s steps a second",
                         words_rounded(field_real(summary, "steps") / replay->seconds).text);
    }
    if (!cli_write_formats(options, summary) || replay->doubt.length)
        return STATUS_ERROR;
    return field_count(summary, "findings") ? STATUS_FINDINGS : STATUS_CLEAN;
}

static json_t *begin_summary(const struct cli_options *options)
{
    char *kernel = options->kernel.folder ? realpath(options->kernel.folder, NULL) : NULL;
    json_t *summary =
        json_pack("{so si si si si s{si si} s[] s[] s[] s[]}", "kernel", escape_json(kernel),
                  "cases", 0, "steps", 0, "passed", 0, "unsupported_steps", 0, "backends", "host",
                  0, "image", 0, "findings", "known", "refuted", "traces");
    free(kernel);
    return summary;
}

// All are read before a kernel is built, so that a mistake in any shows at once.
static void replay_all(struct replay *replay, const string_list *paths)
{
    const struct cli_options *options = replay->options;
    VECTOR(struct trace_file) files = {0};
    struct examination examination;
    VECTOR_EACH(path, paths) {
        cli_begin_examination(options, *path, &replay->builds, &examination);
        *VECTOR_PUSH(&files) =
            (struct trace_file){*path, examination.trace, examination.provenance};
    }
    cli_name_kernel(options);
    VECTOR_EACH(file, &files) {
        examination = (struct examination){.builds = &replay->builds,
                                           .trace = file->trace,
                                           .provenance = file->provenance,
                                           .machine = options->machine,
                                           .known = &replay->known};
        run(replay, file->path, &examination);
        if (examination.result.verdict == VERDICT_PASSED)
            cli_refuse_pass(options, file->path, &examination.provenance);
        note_result(replay, file->path, &examination);
        examine_free(&examination);
    }
    VECTOR_FREE(&files);
}

int cli_replay(const struct cli_options *options)
{
    if (options->gdb)
        return cli_debug(options);
    if (options->qemu && (options->sarif || options->gradescope))
        cli_fail(options, "--qemu does not go with --sarif or --gradescope");
    if (options->qemu)
        return cli_replay_qemu(options);
    struct replay replay = {.options = options,
                            .builds = cli_builds(options, options->checks),
                            .junit = {.suite = "vmfuzz.replay"},
                            .summary = begin_summary(options)};
    string_list paths = {0};
    cli_read_known(options, &replay.known);
    cli_check_writable(options, options->junit);
    cli_check_writable(options, options->sarif);
    cli_check_writable(options, options->gradescope);
    cli_list_traces(options, &paths);
    replay_all(&replay, &paths);
    builds_close(&replay.builds);
    int status = conclude(&replay);
    json_decref(replay.summary);
    text_free(&replay.doubt);
    known_free(&replay.known);
    strings_free(&paths);
    return status;
}
