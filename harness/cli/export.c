#include "cli/cli.h"

#include "export/export.h"
#include "report/display.h"
#include "report/escape.h"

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
    if (options->kernel.backend == BACKEND_IMAGE)
        cli_fail(options, "export works from the tree's build for the host, so it cannot go with "
                          "--backend image");
    char *folder = cli_folder_of(path);
    struct export_request request = {options->kernel.folder, &trace, folder, options->machine};
    if (!export_program(&request, &program, &finding, &error))
        cli_fail(options, "cannot export %s: %s", path, text_string(&error));
    free(folder);
    text_clear(&error);
    if (options->out && !file_write(options->out, program.bytes, program.length, &error))
        cli_fail(options, "%s", text_string(&error));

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
