#include "cli/cli.h"

#include "campaign/history.h"
#include "campaign/line_coverage.h"
#include "campaign/store.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/page.h"
#include "report/summary.h"
#include "report/words.h"

#include <string.h>

static void tell_of_no_source(const char *reason)
{
    char *message = text_format("the report has no source: %s", reason);
    display_error(message);
    free(message);
}

static json_t *report_campaign(const struct cli_options *options, const char *folder,
                               struct text *page)
{
    struct text error = {0};
    json_t *history = history_load(folder, &error);
    if (!history)
        cli_fail(options, "%s", text_string(&error));
    char *fuzzed = store_recall(history, "kernel");
    source_list files = {0};
    if (!line_coverage_measure(&files, folder,
                               options->kernel.folder ? options->kernel.folder : fuzzed,
                               &options->machine, &error))
        tell_of_no_source(text_string(&error));
    free(fuzzed);
    page_campaign(page, history, &files, text_string(&error));
    json_object_del(history, "runs");
    json_object_set_new(history, "source", source_json(&files));
    source_free(&files);
    text_free(&error);
    return history;
}

// A folder without a campaign is a tree that was never fuzzed, and gets its row too.
static json_t *load_row(const char *folder)
{
    struct text error = {0};
    json_t *history = history_load(folder, &error);
    if (!history)
        history = json_pack("{so ss s[]}", "error", escape_json(text_string(&error)), "verdict",
                            "inconclusive", "findings");
    json_object_set_new(history, "name", escape_json_line(file_base_name(folder)));
    json_object_del(history, "runs");
    text_free(&error);
    return history;
}

static void print_table(const json_t *class)
{
    int width = (int)strlen("kernel");
    FIELD_EACH(row, class, "campaigns")
        width = MAXIMUM(width, (int)strlen(field_text(row, "name")));
    printf("%-*s  %-12s %13s  %s\n", width, "kernel", "result", "cases", "findings");
    FIELD_EACH(row, class, "campaigns") {
        char *verdict = page_verdict(row);
        const char *error = summary_trouble(row);
        printf("%-*s  %-12s %13s", width, field_text(row, "name"), verdict,
               words_exact(field_integer(row, "cases")).text);
        FIELD_EACH(record, row, "findings")
            printf("%s %s %s", record_index ? "," : " ", field_text(record, "rule"),
                   field_text(record, "function"));
        printf("%s%.*s\n", *error ? "  " : "", (int)strcspn(error, "\n"), error);
        free(verdict);
    }
}

// It builds and runs no kernel.
static json_t *report_class(const struct cli_options *options, const char *folder,
                            struct text *page)
{
    string_list entries = {0};
    struct text error = {0};
    if (!folder_list(folder, &entries, &error))
        cli_fail(options, "%s", text_string(&error));
    bool any = false;
    VECTOR_EACH(entry, &entries)
        any |= store_exists(*entry);
    if (!any)
        cli_fail(options, "%s holds no campaign; name the --out folder of `vmfuzz fuzz`", folder);
    json_t *rows = json_array(), *class = json_pack("{so}", "campaigns", rows);
    VECTOR_EACH(entry, &entries)
        if (file_is_folder(*entry))
            json_array_append_new(rows, load_row(*entry));
    page_class(page, class);
    if (!options->json)
        print_table(class);
    strings_free(&entries);
    return class;
}

int cli_report(const struct cli_options *options)
{
    const char *folder = options->arguments.items[0];
    struct text page = {0};
    cli_check_writable(options, options->out);
    json_t *result = store_exists(folder) ? report_campaign(options, folder, &page)
                                          : report_class(options, folder, &page);
    char *path = options->out ? memory_string(options->out) : store_path(folder, "report.html");
    cli_write(options, path, &page);
    json_object_set_new(result, "report", escape_json(path));
    if (options->json)
        cli_print_json(json_incref(result));
    else
        display_result("wrote %s", path);
    json_decref(result);
    text_free(&page);
    free(path);
    return STATUS_CLEAN;
}
