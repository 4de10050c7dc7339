#include "cli/cli.h"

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
    struct runner *runner;
    const struct cli_options *options;
    known_list known;
    struct junit junit;
    json_t *summary;
    struct run_result result;
    double seconds, cpu_seconds; // of running, without building and booting
};

static void append(struct replay *replay, const char *field, json_t *value)
{
    json_array_append_new(json_object_get(replay->summary, field), value);
}

// This loop is the benchmark: it does nothing but run the trace.
static void run_repeatedly(struct replay *replay, const struct trace *trace)
{
    struct run_request request = {.options = replay->options->machine, .describe = true};
    struct run_result *result = &replay->result;
    uint64_t cases = 0, steps = 0;
    double start = clock_seconds(), cpu_start = clock_cpu_seconds();
    do {
        run_trace(replay->runner, trace, &request, result);
        steps += result->steps;
    } while (++cases < replay->options->repeat && result->verdict == VERDICT_PASSED);
    replay->cpu_seconds += clock_cpu_seconds() - cpu_start;
    replay->seconds += clock_seconds() - start;
    field_add(replay->summary, "cases", (json_int_t)cases);
    field_add(replay->summary, "steps", (json_int_t)steps);
    field_add(replay->summary, "unsupported_steps", (json_int_t)result->unsupported);
}

// Boots first, so that the time is that of the steps.
static void run(struct replay *replay, const struct trace *trace)
{
    struct machine_options machine = replay->options->machine;
    options_complete(&machine, &trace->options);
    text_clear(&replay->result.error);
    const struct kernel_profile *profile =
        run_boot(replay->runner, &machine, &replay->result.error);
    if (!profile) {
        replay->result =
            (struct run_result){.verdict = VERDICT_ERROR, .error = replay->result.error};
        return;
    }
    if (!json_object_get(replay->summary, "detected"))
        summary_add_profile(replay->summary, cli_boot(replay->runner, replay->options, trace));
    run_repeatedly(replay, trace);
}

static void note_finding(struct replay *replay, const char *path, const struct trace *trace)
{
    json_t *record = cli_finding_json(replay->options, path, trace, &replay->result.finding);
    bool known = known_mark(&replay->known, record);
    junit_add_finding(&replay->junit, path, record);
    if (!replay->options->json)
        record_show(record);
    append(replay, known ? "known" : "findings", record);
}

static void note_result(struct replay *replay, const char *path, const struct trace *trace)
{
    static const char *const verdicts[] = {"passed", "finding", "abandoned", "error"};
    const struct run_result *result = &replay->result;
    const char *reason = text_string(&result->error);
    json_t *entry =
        json_pack("{so ss sI sI}", "trace", escape_json(path), "verdict", verdicts[result->verdict],
                  "steps", (json_int_t)result->steps, "skipped", (json_int_t)result->skipped);
    append(replay, "traces", entry);
    if (result->verdict == VERDICT_FINDING) {
        note_finding(replay, path, trace);
    } else if (result->verdict == VERDICT_PASSED) {
        field_add(replay->summary, "passed", 1);
        junit_add(&replay->junit, path, JUNIT_PASSED, "");
    } else {
        bool abandoned = result->verdict == VERDICT_ABANDONED;
        json_object_set_new(entry, "reason", escape_json(reason));
        junit_add(&replay->junit, path, abandoned ? JUNIT_SKIPPED : JUNIT_ERROR, reason);
        if (!abandoned)
            display_note("vmfuzz: %s: %s", path, reason);
    }
}

static void print_summary(const json_t *summary)
{
    struct text text = {0};
    json_int_t skipped = 0;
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
    puts(text_string(&text));
    text_free(&text);
}

static int conclude(struct replay *replay)
{
    const struct cli_options *options = replay->options;
    json_t *summary = replay->summary;
    struct text error = {0};
    json_object_set_new(summary, "seconds", json_real(replay->seconds));
    json_object_set_new(summary, "cpu_seconds", json_real(replay->cpu_seconds));
    if (!junit_finish(&replay->junit, options->junit, replay->seconds, &error))
        cli_fail(options, "%s", text_string(&error));
    int status = field_count(summary, "findings") ? STATUS_FINDINGS : STATUS_CLEAN;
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
    return replay->junit.counts[JUNIT_ERROR] ? STATUS_ERROR : status;
}

int cli_replay(const struct cli_options *options)
{
    if (options->qemu)
        return cli_replay_qemu(options);
    struct replay replay = {.options = options, .junit = {.suite = "vmfuzz.replay"}};
    trace_file_list files = {0};
    cli_read_known(options, &replay.known);
    cli_check_writable(options, options->junit);
    cli_read_traces(options, &files);

    replay.runner = cli_open_kernel(options, options->checks);
    replay.summary = json_pack("{si si si si s[] s[] s[]}", "cases", 0, "steps", 0, "passed", 0,
                               "unsupported_steps", 0, "findings", "known", "traces");
    VECTOR_EACH(file, &files) {
        cli_search_beside(replay.runner, file->path);
        run(&replay, &file->trace);
        note_result(&replay, file->path, &file->trace);
    }
    run_close(replay.runner);
    int status = conclude(&replay);
    json_decref(replay.summary);
    text_free(&replay.result.error);
    known_free(&replay.known);
    cli_free_traces(&files);
    return status;
}
