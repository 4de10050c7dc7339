// The commands that take one failing trace and write a better one.

#include "cli/kernel.h"

#include "base/random.h"
#include "campaign/store.h"
#include "campaign/triage.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/record.h"
#include "report/words.h"

enum {
    DEFAULT_SECONDS = 60
};

static void shrink(const struct cli_options *options, struct examination *examination)
{
    const char *path = options->arguments.items[0];
    struct trace *trace = &examination->trace;
    struct machine_options machine = options->machine;
    options_complete(&machine, &trace->options);
    trace->options = machine;
    size_t before = trace->steps.count;
    struct triage_request request = {.tolerance = &examination->tolerance,
                                     .seconds =
                                         options->seconds > 0 ? options->seconds : DEFAULT_SECONDS};
    struct run_request again = examine_request(examination);
    struct runner *runner = examination->builds->runner;
    if (triage_shrink(runner, trace, &request, &examination->result) != VERDICT_FINDING ||
        run_trace(runner, trace, &again, &examination->result) != VERDICT_FINDING)
        cli_fail(options, "%s: the finding does not show every time, so it cannot be shrunk", path);
    examination->retimed = false;
    display_note("shrunk from %zu step%s to %zu", before, words_plural(before), trace->steps.count);
}

// Reads the trace and shrinks it. Returns its finding, or NULL if it passes.
static json_t *read_and_shrink(const struct cli_options *options, struct trace *trace)
{
    struct builds builds = cli_builds(options, CHECKS_STEP);
    struct examination examination;
    json_t *record = NULL;
    if (cli_examine(options, &builds, &examination) == VERDICT_FINDING) {
        shrink(options, &examination);
        record = examine_record(&examination);
    }
    trace_copy(trace, &examination.trace);
    examine_free(&examination);
    builds_close(&builds);
    return record;
}

// `kernel` is the one that the trace is to name, or NULL.
static void save(const struct cli_options *options, const struct trace *trace, json_t *record,
                 const struct kernel_choice *kernel, const char *path)
{
    struct text error = {0};
    char *source = cli_folder_of(options->arguments.items[0]);
    if (!record_save_trace(trace, record, kernel, source, path, &error))
        cli_fail(options, "%s", text_string(&error));
    free(source);
    if (record)
        record_locate(record, path, &options->kernel, NULL);
}

static json_t *findings_json(json_t *record)
{
    return record ? json_pack("[O]", record) : json_array();
}

int cli_shrink(const struct cli_options *options)
{
    struct trace trace = {0};
    struct text text = {0};
    cli_check_writable(options, options->out);
    json_t *record = read_and_shrink(options, &trace);
    if (record && options->out)
        save(options, &trace, record, &options->kernel, options->out);
    else if (record)
        json_object_set_new(record, "trace", escape_json_line(options->arguments.items[0]));
    record_print_trace(&trace, record, &options->kernel, &text);

    if (options->json)
        cli_print_json(json_pack("{so so}", "findings", findings_json(record), "text",
                                 escape_json(text_string(&text))));
    else if (!record)
        display_note("%s passes, so there is nothing to shrink", options->arguments.items[0]);
    else if (options->out)
        record_show(record);
    else
        fputs(text_string(&text), stdout);
    int status = record ? STATUS_FINDINGS : STATUS_CLEAN;
    json_decref(record);
    trace_free(&trace);
    text_free(&text);
    return status;
}

static uint64_t hash_steps(const struct trace *trace)
{
    struct text text = {0};
    trace_print(trace, &text);
    uint64_t hash = hash_bytes(0, text.bytes, text.length);
    text_free(&text);
    return hash;
}

// NAME.trace, or NAME-2.trace and so on if that holds another trace.
static char *choose_path(const char *folder, const char *name, const struct trace *trace)
{
    int length = (int)(strlen(name) - (file_has_suffix(name, ".trace") ? strlen(".trace") : 0));
    struct trace other = {0};
    struct text unreadable = {0};
    char *path = store_path(folder, "%.*s.trace", length, name);
    for (unsigned number = 2; file_exists(path); number++) {
        if (trace_read(&other, path, &unreadable) && hash_steps(&other) == hash_steps(trace))
            break;
        free(path);
        path = store_path(folder, "%.*s-%u.trace", length, name, number);
    }
    trace_free(&other);
    text_free(&unreadable);
    return path;
}

int cli_keep(const struct cli_options *options)
{
    const char *folder = options->out ? options->out : "crash_repro";
    struct trace trace = {0};
    struct text error = {0};
    json_t *record = read_and_shrink(options, &trace);
    if (!folder_create(folder, &error))
        cli_fail(options, "%s", text_string(&error));
    char *path = choose_path(
        folder, record ? field_text(record, "name") : file_base_name(options->arguments.items[0]),
        &trace);
    // A regression test of the core is meant for every copy of it.
    bool for_any = builds_kind(&options->kernel) == KERNEL_CORE;
    if (!file_exists(path))
        save(options, &trace, record, for_any ? NULL : &options->kernel, path);
    if (record)
        record_locate(record, path, &options->kernel, NULL);
    if (options->json)
        cli_print_json(
            json_pack("{so so}", "trace", escape_json(path), "findings", findings_json(record)));
    else
        display_result("kept as %s; it %s", path,
                       record ? "fails until the kernel is fixed" : "passes on this kernel");
    json_decref(record);
    trace_free(&trace);
    free(path);
    return STATUS_CLEAN;
}
