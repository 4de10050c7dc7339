#include "cli/commands.h"

#include "report/display.h"
#include "report/escape.h"
#include "report/gradescope.h"
#include "report/sarif.h"

#include <errno.h>
#include <libgen.h>
#include <sched.h>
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
    display_error(text_string(&message));
    if (options->json_errors)
        cli_print_json(json_pack("{so}", "error", escape_json(text_string(&message))));
    text_free(&message);
    exit(STATUS_ERROR);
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

void cli_list_traces(const struct cli_options *options, string_list *paths)
{
    VECTOR_EACH(argument, &options->arguments) {
        if (file_is_folder(*argument))
            list_folder(options, *argument, 0, paths);
        else
            strings_add(paths, *argument);
    }
    if (!paths->count)
        cli_fail(options, "there is no .trace file in %s", options->arguments.items[0]);
}

char *cli_folder_of(const char *path)
{
    char *copy = memory_string(path), *folder = memory_string(dirname(copy));
    free(copy);
    return folder;
}

void cli_read_trace(const struct cli_options *options, const char *path, struct trace *trace)
{
    struct text error = {0};
    if (!trace_read(trace, path, &error))
        cli_fail(options, "%s", text_string(&error));
}

void cli_write(const struct cli_options *options, const char *path, const struct text *text)
{
    struct text error = {0};
    if (!file_write(path, text->bytes, text->length, &error))
        cli_fail(options, "%s", text_string(&error));
}

void cli_read_known(const struct cli_options *options, known_list *known)
{
    struct text error = {0};
    if (options->known && !known_read(known, options->known, &error))
        cli_fail(options, "%s", text_string(&error));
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

static bool write_json(const char *path, json_t *value)
{
    struct text error = {0};
    char *bytes = json_dumps(value, JSON_INDENT(2));
    bool is_written = file_write(path, bytes, strlen(bytes), &error);
    if (!is_written)
        display_error(text_string(&error));
    text_free(&error);
    json_decref(value);
    free(bytes);
    return is_written;
}

bool cli_write_formats(const struct cli_options *options, const json_t *summary)
{
    bool has_sarif =
        !options->sarif || write_json(options->sarif, sarif_create(summary, VMFUZZ_VERSION));
    return (!options->gradescope || write_json(options->gradescope, gradescope_create(summary))) &&
           has_sarif;
}

unsigned cli_count_cores(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
}
