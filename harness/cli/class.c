// vmfuzz class DIR
#include "cli/cli.h"

#include "class/course.h"
#include "report/display.h"
#include "report/field.h"
#include "report/page.h"
#include "report/roster.h"

#include <errno.h>
#include <string.h>

enum {
    BUILD_SECONDS = 300, // that a submission gets by default, beside twice its time
};

// A confined campaign starts in another folder, so files are named by their real paths.
static void add_file_option(const struct cli_options *options, const char *name, const char *path,
                            string_list *words, string_list *readable)
{
    if (!path)
        return;
    char *real = realpath(path, NULL);
    if (!real)
        cli_fail(options, "--%s %s: %s", name, path, strerror(errno));
    *VECTOR_PUSH(words) = text_format("--%s=%s", name, real);
    *VECTOR_PUSH(readable) = real;
}

static void show(const struct cli_options *options, const char *out, json_t *class)
{
    struct text text = {0};
    char *page = text_format("%s/report.html", out);
    if (options->csv) {
        roster_print_csv(class, &text);
        cli_write(options, options->csv, &text);
        text_clear(&text);
    }
    if (!options->has_task) { // a task has only one row
        page_class(&text, class);
        cli_write(options, page, &text);
        text_clear(&text);
        display_note("wrote %s", page);
    }
    roster_print(class, &text);
    if (options->json)
        cli_print_json(json_incref(class));
    else
        fputs(text.bytes, stdout);
    text_free(&text);
    free(page);
}

static int status_of(const json_t *class)
{
    int status = STATUS_CLEAN;
    FIELD_EACH(row, class, "campaigns")
        status = MAXIMUM(status, field_count(row, "findings") ? STATUS_FINDINGS
                                 : strcmp(field_text(row, "verdict"), "clean") == 0 ? STATUS_CLEAN
                                                                                    : STATUS_ERROR);
    return status;
}

int cli_class(const struct cli_options *options)
{
    string_list words = {0}, readable = {0};
    known_list known = {0};
    struct text error = {0};
    char *self = file_of_this_program();
    const char *wrapper = getenv("VMFUZZ_WRAPPER");
    cli_read_known(options, &known); // so that a mistake shows once, and now
    cli_check_writable(options, options->csv);
    VECTOR_EACH(word, &options->for_campaigns)
        strings_add(&words, *word);
    add_file_option(options, "known", options->known, &words, &readable);
    add_file_option(options, "binding", options->kernel.binding, &words, &readable);
    VECTOR_EACH(image, &options->images)
        add_file_option(options, "elf", *image, &words, &readable);
    struct course_request request = {
        .folder = options->arguments.items[0],
        .out = options->out ?: "vmfuzz-class",
        .is_wrapper = wrapper && *wrapper,
        .program = wrapper && *wrapper ? wrapper : self,
        .options = &words,
        .readable = &readable,
        .jobs = options->jobs ?: cli_count_cores(),
        .limit = options->limit ?: BUILD_SECONDS + 2 * (options->seconds ?: CAMPAIGN_SECONDS),
        .only = options->has_task ? (long)options->task : -1};
    json_t *class = course_run(&request, &error);
    if (!class)
        cli_fail(options, "%s", text_string(&error));
    show(options, request.out, class);
    int status = status_of(class);
    json_decref(class);
    strings_free(&words);
    strings_free(&readable);
    known_free(&known);
    free(self);
    return status;
}
