#include "report/page.h"

#include "base/file.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/figure.h"
#include "report/record.h"
#include "report/summary.h"
#include "report/words.h"
#include "trace/trace.h"

#include <string.h>

enum {
    STYLE_LIMIT = 1 << 16
};

// `tag` may have attributes. Everything that does not come from this file goes through here.
static void element(struct text *out, const char *tag, const char *text)
{
    text_printf(out, "<%s>", tag);
    escape_markup(out, text);
    text_printf(out, "</%.*s>", (int)strcspn(tag, " "), tag);
}

static void begin(struct text *out, const char *subject)
{
    char *style = resource_path("report.css"), *title = text_format("vmfuzz: %s", subject);
    struct text error = {0};
    text_add(out, "<!DOCTYPE html>\n<html lang='en'><head><meta charset='utf-8'>\n"
                  "<meta name='viewport' content='width=device-width, initial-scale=1'>\n"
                  "<meta http-equiv='Content-Security-Policy' "
                  "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n");
    element(out, "title", title);
    text_add(out, "\n<style>\n");
    if (!file_read(style, STYLE_LIMIT, out, &error))
        fatal("%s", text_string(&error));
    text_add(out, "</style></head><body>\n");
    element(out, "h1", title);
    free(style);
    free(title);
}

char *page_verdict(const json_t *history)
{
    size_t count = field_count(history, "findings");
    if (count)
        return text_format("%zu finding%s", count, words_plural(count));
    if (json_object_get(history, "error"))
        return memory_string("failed");
    return memory_string(summary_is_inconclusive(history) ? "inconclusive" : "no findings");
}

static bool is_clean(const json_t *history)
{
    return strcmp(field_text(history, "verdict"), "clean") == 0;
}

static void add_tile(struct text *out, const char *value, const char *meaning)
{
    text_add(out, "<div>");
    element(out, "b", value);
    element(out, "span", meaning);
    text_add(out, "</div>");
}

static void add_overview(struct text *out, const json_t *history)
{
    char *verdict = page_verdict(history);
    json_int_t edge_count = field_integer(history, "edge_count");
    char *edges = edge_count ? text_format("of %s edges", words_exact(edge_count).text)
                             : memory_string("edges of the image");
    double on_image = field_real(json_object_get(history, "backends"), "image");
    char *runs = text_format("in %zu run%s", field_count(history, "runs"),
                             words_plural(field_count(history, "runs")));
    element(out, is_clean(history) ? "p id='verdict' class='good'" : "p id='verdict' class='bad'",
            verdict);
    if (*summary_trouble(history))
        element(out, "pre class='bad'", summary_trouble(history));
    FIELD_EACH(line, history, "detected")
        element(out, "p class='soft'", field_string(line));
    text_add(out, "<div class='tiles'>");
    add_tile(out, words_duration(field_real(history, "seconds")).text, runs);
    add_tile(out, words_rounded(field_real(history, "cases")).text, "cases");
    if (on_image)
        add_tile(out, words_rounded(on_image).text, "of them on the image");
    add_tile(out, words_rounded(field_real(history, "steps")).text, "steps");
    add_tile(out, words_exact(field_integer(history, "edges")).text, edges);
    add_tile(out, words_exact(field_integer(history, "corpus")).text, "traces in the corpus");
    text_add(out, "</div>\n");
    free(verdict);
    free(edges);
    free(runs);
}

// Line 7 of the first file has the id f0-7.
static void add_links(struct text *out, const json_t *record, const source_list *files)
{
    static const char *const fields[] = {"suspects", "clues"};
    text_add(out, "<ul class='links'>");
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        FIELD_EACH(place, record, fields[i]) {
            const struct source_file *file = files ? source_find(files, place) : NULL;
            if (!file)
                continue;
            text_add(out, "<li>");
            escape_markup(out, i ? field_text(place, "label") : "suspect");
            text_printf(out, " <a href='#f%td-%lld'>", file - files->items,
                        field_integer(place, "line"));
            escape_markup(out, field_text(place, "function"));
            text_add(out, ", ");
            escape_markup(out, file->name);
            text_printf(out, ":%lld</a></li>", field_integer(place, "line"));
        }
    }
    text_add(out, "</ul>");
}

static char *heading_of(const json_t *record)
{
    return text_format("%s in %s%s", field_text(record, "rule"), field_text(record, "function"),
                       field_flag(record, "known") ? " (known)" : "");
}

// On a class's page `files` is NULL, and findings need no id.
static void add_finding(struct text *out, const json_t *record, const source_list *files,
                        size_t number)
{
    char *heading = heading_of(record);
    struct text text = {0};
    record_print(record, false, &text);
    if (files)
        text_printf(out, "<section class='finding' id='finding-%zu'>", number);
    else
        text_add(out, "<section class='finding'>");
    element(out, "h3", heading);
    element(out, "pre", text_string(&text));
    add_links(out, record, files);
    figure_steps(out, record);
    if (field_count(record, "walks"))
        figure_walks(out, record);
    else
        element(out, "p class='soft'", "No walk of a page table is involved.");
    text_add(out, "</section>\n");
    text_free(&text);
    free(heading);
}

static void add_findings(struct text *out, const json_t *history, const source_list *files)
{
    FIELD_EACH(record, history, "findings")
        add_finding(out, record, files, record_index + 1);
    FIELD_EACH(record, history, "known")
        add_finding(out, record, files, field_count(history, "findings") + record_index + 1);
}

static void add_index(struct text *out, const json_t *history)
{
    static const char *const fields[] = {"findings", "known"};
    size_t number = 0;
    text_add(out, "<nav><ol>");
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        FIELD_EACH(record, history, fields[i]) {
            char *heading = heading_of(record);
            text_printf(out, "<li><a href='#finding-%zu'>", ++number);
            escape_markup(out, heading);
            text_add(out, "</a></li>");
            free(heading);
        }
    }
    text_add(out, "</ol><p><a href='#coverage'>Coverage</a> <a href='#operations'>Operations</a> "
                  "<a href='#source'>Source</a></p></nav>\n");
}

static void add_gaps(struct text *out, const json_t *history)
{
    struct text gaps = {0};
    summary_print_gaps(history, &gaps);
    if (gaps.length) {
        element(out, "h2", "Not checked");
        element(out, "pre id='gaps'", text_string(&gaps));
    }
    text_free(&gaps);
}

static void add_operations(struct text *out, const json_t *history)
{
    text_add(out, "<h2>Operations by outcome</h2><div class='wide'><table "
                  "id='operations'><tr><th>operation</th>");
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
        element(out, "th class='number'", outcome_name(outcome));
    const char *name;
    json_t *outcomes;
    json_object_foreach(json_object_get(history, "operations"), name, outcomes) {
        text_add(out, "</tr>\n<tr>");
        element(out, "td", name);
        for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
            json_int_t count = field_integer(outcomes, outcome_name(outcome));
            element(out, count ? "td class='number'" : "td class='number soft'",
                    words_exact(count).text);
        }
    }
    text_add(out, "</tr></table></div>\n");
}

static void add_lines(struct text *out, const struct source_file *file, size_t index)
{
    static const char *const classes[] = {
        [LINE_NOT_CODE] = "", [LINE_REACHED] = " class='hit'", [LINE_MISSED] = " class='miss'"};
    char *copy = memory_string(text_string(&file->text)), *rest = copy;
    for (size_t number = 1; rest && *rest; number++) {
        char *line = strsep(&rest, "\n");
        line[strcspn(line, "\r")] = '\0';
        char *tag = text_format(
            "li%s id='f%zu-%zu'",
            classes[number < file->lines.count ? file->lines.items[number] : LINE_NOT_CODE], index,
            number);
        element(out, tag, line);
        free(tag);
    }
    free(copy);
}

static void add_source(struct text *out, const struct source_file *file, size_t index)
{
    unsigned reached = file->counts[LINE_REACHED], all = reached + file->counts[LINE_MISSED];
    text_add(out, "<details class='source'><summary>");
    element(out, "code", file->name);
    text_printf(out, "<meter value='%u' max='%u'></meter> %u of %u lines</summary><ol>", reached,
                all, reached, all);
    add_lines(out, file, index);
    text_add(out, "</ol></details>\n");
}

void page_campaign(struct text *out, const json_t *history, const source_list *files,
                   const char *no_source)
{
    const char *kernel = field_text(history, "kernel");
    begin(out, *kernel ? kernel : "the core");
    add_overview(out, history);
    add_index(out, history);
    if (field_count(history, "findings") || field_count(history, "known"))
        element(out, "h2", "Findings");
    add_findings(out, history, files);
    add_gaps(out, history);
    element(out, "h2", "Edges reached over time");
    figure_coverage(out, history);
    add_operations(out, history);
    element(out, "h2 id='source'", "Source");
    if (files->count)
        element(out, "p class='soft'", "Lines that no saved trace reaches are marked in red.");
    else
        element(out, "pre class='bad'", no_source);
    VECTOR_EACH(file, files)
        add_source(out, file, file - files->items);
    text_add(out, "</body></html>\n");
}

static void add_row(struct text *out, const json_t *history, size_t index)
{
    char *verdict = page_verdict(history);
    text_printf(out, "<tr><td><a href='#campaign-%zu'>", index);
    escape_markup(out, field_text(history, "name"));
    text_add(out, "</a></td>");
    element(out, is_clean(history) ? "td class='good'" : "td class='bad'", verdict);
    text_add(out, "<td>");
    FIELD_EACH(record, history, "findings") {
        char *line =
            text_format("%s %s", field_text(record, "rule"), field_text(record, "function"));
        element(out, "div", line);
        free(line);
    }
    text_add(out, "</td>");
    element(out, "td class='number'", words_duration(field_real(history, "seconds")).text);
    element(out, "td class='number'", words_exact(field_integer(history, "cases")).text);
    element(out, "td class='number'", words_exact(field_integer(history, "edges")).text);
    text_add(out, "</tr>\n");
    free(verdict);
}

void page_class(struct text *out, const json_t *class)
{
    char *subject = text_format("%zu campaign%s", field_count(class, "campaigns"),
                                words_plural(field_count(class, "campaigns")));
    begin(out, subject);
    free(subject);
    text_add(out, "<div class='wide'><table "
                  "id='campaigns'><tr><th>kernel</th><th>result</th><th>findings</th>"
                  "<th class='number'>time</th><th class='number'>cases</th>"
                  "<th class='number'>edges</th></tr>\n");
    FIELD_EACH(history, class, "campaigns")
        add_row(out, history, history_index);
    text_add(out, "</table></div>\n");
    FIELD_EACH(history, class, "campaigns") {
        char *tag = text_format("h2 id='campaign-%zu'", history_index);
        struct text gaps = {0};
        element(out, tag, field_text(history, "name"));
        if (*summary_trouble(history))
            element(out, "pre class='bad'", summary_trouble(history));
        add_findings(out, history, NULL);
        if (field_integer(history, "cases"))
            summary_print_gaps(history, &gaps);
        if (gaps.length)
            element(out, "pre class='soft'", text_string(&gaps));
        text_free(&gaps);
        free(tag);
    }
    text_add(out, "</body></html>\n");
}
