#include "cli/cli.h"

#include "campaign/builds.h"
#include "export/export.h"
#include "report/display.h"
#include "report/escape.h"

// Only an image makes the real calls of such steps.
static bool needs_image(const struct trace *trace)
{
    VECTOR_EACH(step, &trace->steps)
        if (step->operation == OP_PROTECT ||
            (step->operation >= OP_OPEN && step->operation <= OP_MERGE))
            return true;
    return trace->backend == BACKEND_IMAGE;
}

static char *build(const struct cli_options *options, const struct trace *trace,
                   enum variant variant)
{
    struct text error = {0};
    bool is_mistake;
    bool on_image =
        options->kernel.backend ? options->kernel.backend == BACKEND_IMAGE : needs_image(trace);
    char *path = on_image ? builds_make_image(&options->kernel, NULL, NULL, &is_mistake, &error)
                          : builds_make_host(&options->kernel, variant, &error);
    if (!path)
        cli_fail(options, "cannot export %s: %s", options->arguments.items[0], text_string(&error));
    return path;
}

int cli_export(const struct cli_options *options)
{
    const char *path = options->arguments.items[0];
    struct trace trace = {0};
    struct text program = {0}, error = {0};
    struct finding finding;
    cli_read_trace(options, path, &trace);
    cli_check_writable(options, options->out);
    if (!options->kernel.folder)
        cli_fail(options,
                 "export needs --kernel DIR, the xv6 tree in which the trace has a finding");
    char *folder = cli_folder_of(path), *checked = build(options, &trace, VARIANT_CHECKED);
    char *unchecked = build(options, &trace, VARIANT_PLAIN);
    struct export_request request = {checked, unchecked, &trace, folder, options->machine};
    if (!export_program(&request, &program, &finding, &error))
        cli_fail(options, "cannot export %s: %s", path, text_string(&error));
    free(folder);
    free(checked);
    free(unchecked);
    if (options->out)
        cli_write(options, options->out, &program);

    if (options->json)
        cli_print_json(json_pack("{ss so so}", "rule", rule_name(finding.rule), "title",
                                 escape_json(finding.title), "program",
                                 escape_json(program.bytes)));
    else if (options->out)
        display_note("wrote %s, which shows %s; its first lines say how to run it", options->out,
                     rule_name(finding.rule));
    else
        fputs(program.bytes, stdout);
    text_free(&program);
    text_free(&error);
    trace_free(&trace);
    return STATUS_CLEAN;
}
