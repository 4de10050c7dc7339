#include "cli/commands.h"

#include "backends/host/target.h"
#include "backends/image/description.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/record.h"
#include "report/summary.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>
#include <unistd.h>

enum {
    FOLDER_DEPTH_LIMIT = 16
};

void cli_fail(const struct cli_options *options, const char *format, ...)
{
    struct text message = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&message, format, arguments);
    va_end(arguments);
    fflush(stdout);
    display_note("vmfuzz: %s", text_string(&message));
    if (options->json_errors)
        cli_print_json(json_pack("{so}", "error", escape_json(text_string(&message))));
    text_free(&message);
    exit(STATUS_ERROR);
}

struct runner *cli_open_kernel(const struct cli_options *options, enum checks checks)
{
    struct text error = {0};
    char *library = NULL;
    if (options->backend == BACKEND_IMAGE)
        description_make(
            &(struct launch_request){.folder = options->kernel, .command = options->run}, &library,
            &error);
    else
        library = target_build(options->kernel,
                               checks == CHECKS_NONE ? VARIANT_PLAIN : VARIANT_CHECKED, &error);
    struct runner *runner = library ? run_open(library, checks, &error) : NULL;
    if (!runner)
        cli_fail(options, "%s", text_string(&error));
    free(library);
    return runner;
}

const struct kernel_profile *cli_boot(struct runner *runner, const struct cli_options *options,
                                      const struct trace *trace)
{
    struct machine_options machine = options->machine;
    struct text error = {0};
    options_complete(&machine, &trace->options);
    const struct kernel_profile *profile = run_boot(runner, &machine, &error);
    if (!profile)
        cli_fail(options, "%s", text_string(&error));
    summary_introduce(profile);
    return profile;
}

static void list_folder(const struct cli_options *options, const char *folder, unsigned depth,
                        string_list *paths)
{
    string_list entries = {0};
    struct text error = {0};
    if (depth > FOLDER_DEPTH_LIMIT)
        cli_fail(options, "%s is more than %d folders deep", folder, FOLDER_DEPTH_LIMIT);
    if (!folder_list(folder, &entries, &error))
        cli_fail(options, "%s", text_string(&error));
    VECTOR_EACH(entry, &entries) {
        const char *suffix = strrchr(*entry, '.');
        if (file_is_folder(*entry))
            list_folder(options, *entry, depth + 1, paths);
        else if (suffix && strcasecmp(suffix, ".trace") == 0)
            strings_add(paths, *entry);
    }
    strings_free(&entries);
}

void cli_read_traces(const struct cli_options *options, trace_file_list *files)
{
    string_list paths = {0};
    VECTOR_EACH(argument, &options->arguments) {
        if (file_is_folder(*argument))
            list_folder(options, *argument, 0, &paths);
        else
            strings_add(&paths, *argument);
    }
    if (!paths.count)
        cli_fail(options, "there is no .trace file in %s", options->arguments.items[0]);
    VECTOR_EACH(path, &paths) {
        struct trace_file *file = VECTOR_PUSH(files);
        *file = (struct trace_file){.path = memory_string(*path)};
        cli_read_trace(options, file->path, &file->trace);
    }
    strings_free(&paths);
}

void cli_free_traces(trace_file_list *files)
{
    VECTOR_EACH(file, files) {
        free(file->path);
        trace_free(&file->trace);
    }
    VECTOR_FREE(files);
}

char *cli_folder_of(const char *path)
{
    char *copy = memory_string(path), *folder = memory_string(dirname(copy));
    free(copy);
    return folder;
}

void cli_search_beside(struct runner *runner, const char *path)
{
    char *folder = cli_folder_of(path);
    run_find_images_in(runner, folder);
    free(folder);
}

void cli_read_trace(const struct cli_options *options, const char *path, struct trace *trace)
{
    struct text error = {0};
    if (!trace_read(trace, path, &error))
        cli_fail(options, "%s", text_string(&error));
}

void cli_read_known(const struct cli_options *options, known_list *known)
{
    struct text error = {0};
    if (options->known && !known_read(known, options->known, &error))
        cli_fail(options, "%s", text_string(&error));
}

json_t *cli_finding_json(const struct cli_options *options, const char *path,
                         const struct trace *trace, const struct finding *finding)
{
    json_t *record = record_create(trace, finding);
    record_locate(record, path, options->kernel, &options->machine);
    return record;
}

void cli_print_finding(const struct cli_options *options, const char *path,
                       const struct trace *trace, const struct finding *finding)
{
    json_t *record = cli_finding_json(options, path, trace, finding);
    record_show(record);
    json_decref(record);
}

void cli_print_json(json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(9));
    putchar('\n');
    json_decref(value);
}

void cli_check_writable(const struct cli_options *options, const char *path)
{
    if (!path)
        return;
    char *copy = memory_string(path);
    if (file_is_folder(path))
        cli_fail(options, "cannot write %s: it is a folder", path);
    if (access(dirname(copy), W_OK) != 0)
        cli_fail(options, "cannot write %s: %s", path, strerror(errno));
    free(copy);
}
