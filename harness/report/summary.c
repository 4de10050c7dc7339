#include "report/summary.h"

#include "base/file.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/provenance.h"
#include "report/words.h"
#include "trace/trace.h"

#include <stdio.h>
#include <string.h>

enum {
    SCREEN_COLUMNS = 80,
    SCREEN_FINDINGS = 12,
};

static json_t *lines_json(const char *lines)
{
    json_t *list = json_array();
    while (lines && *lines) {
        size_t length = strcspn(lines, "\n");
        char *line = text_format("%.*s", (int)length, lines);
        if (length)
            json_array_append_new(list, escape_json(line));
        free(line);
        lines += length + (lines[length] == '\n');
    }
    return list;
}

static json_t *lacking_json(const struct kernel_profile *profile)
{
    uint64_t offered = profile->process_operations | profile->table_operations |
                       OPERATION_BIT(OP_PRESSURE) | OPERATION_BIT(OP_DRAIN);
    json_t *names = json_array();
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        if (!(offered & OPERATION_BIT(operation)))
            json_array_append_new(names, json_string(operation_name(operation)));
    return names;
}

void summary_add_profile(json_t *summary, const struct kernel_profile *profile)
{
    json_object_set_new(summary, "detected", lines_json(profile->detected));
    json_object_set_new(summary, "unchecked", lines_json(profile->unchecked));
    json_object_set_new(summary, "lacking", lacking_json(profile));
    if (profile->has_own_calls)
        json_object_set_new(summary, "has_own_calls", json_true());
    if (profile->binding_advice && *profile->binding_advice)
        json_object_set_new(summary, "binding_advice", lines_json(profile->binding_advice));
}

void summary_introduce(const json_t *summary, const char *where)
{
    FIELD_EACH(line, summary, "detected")
        display_note("%s", field_string(line));
    FIELD_EACH(line, summary, "unchecked")
        display_note("not checked%s: %s", where, field_string(line));
}

void summary_set_verdict(json_t *summary, const char *reason)
{
    bool found = field_count(summary, "findings");
    json_object_set_new(summary, "verdict",
                        json_string(found    ? "findings"
                                    : reason ? "inconclusive"
                                             : "clean"));
    json_object_del(summary, "reason");
    if (!found && reason)
        json_object_set_new(summary, "reason", escape_json_line(reason));
}

bool summary_is_inconclusive(const json_t *summary)
{
    return strcmp(field_text(summary, "verdict"), "inconclusive") == 0;
}

const char *summary_trouble(const json_t *summary)
{
    return field_text(summary, json_object_get(summary, "error") ? "error" : "reason");
}

static struct words count_of(const json_t *object, const char *name)
{
    return words_exact(field_integer(object, name));
}

// A port's author knows the members of its structure better than the steps that call them.
static struct words label_of(const json_t *summary, const char *step)
{
    static const char *const members[][2] = {
        {"copyin", "copy_in"}, {"copyout", "copy_out"}, {"copyinstr", "copy_string"},
        {"exit", "destroy"},   {"uvmcreate", "create"}, {"mappages", "map"},
        {"uvmalloc", "grow"},  {"uvmreserve", "grow"},  {"uvmunmap", "unmap"},
        {"uvmcopy", "fork"},   {"uvmfree", "destroy"},  {"walkaddr", "translate"},
    };
    struct words label;
    snprintf(label.text, sizeof label.text, "%s", step);
    for (size_t i = 0; i < COUNT_OF(members) && field_flag(summary, "is_port"); i++)
        if (strcmp(step, members[i][0]) == 0)
            snprintf(label.text, sizeof label.text, "%s (%s)", members[i][1], step);
    return label;
}

static void print_operations(const json_t *summary, struct text *out)
{
    int width = field_flag(summary, "is_port") ? 23 : 11;
    text_printf(out, "%-*s", width, "operation");
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
        text_printf(out, " %12s", outcome_name(outcome));
    text_add(out, "\n");
    const char *name;
    json_t *outcomes;
    json_object_foreach(json_object_get(summary, "operations"), name, outcomes) {
        bool ran = false;
        for (enum outcome outcome = 0; outcome < OUTCOME_SKIPPED; outcome++)
            ran |= field_integer(outcomes, outcome_name(outcome)) != 0;
        if (!ran)
            continue;
        text_printf(out, "%-*s", width, label_of(summary, name).text);
        for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
            text_printf(out, " %12s", count_of(outcomes, outcome_name(outcome)).text);
        text_add(out, "\n");
    }
}

bool summary_lacks(const json_t *summary, const char *operation)
{
    FIELD_EACH(name, summary, "lacking")
        if (strcmp(field_string(name), operation) == 0)
            return true;
    return false;
}

static bool is_for_watching(const char *name)
{
    for (uint64_t rest = OPERATIONS_OF_WATCHING; rest; rest &= rest - 1)
        if (strcmp(operation_name(__builtin_ctzll(rest)), name) == 0)
            return true;
    return false;
}

static void print_operations_not_run(const json_t *summary, bool lacking, struct text *out)
{
    const char *name, *label = lacking ? "not run on this kernel:" : "never succeeded:";
    json_t *outcomes;
    size_t before = out->length;
    json_object_foreach(json_object_get(summary, "operations"), name, outcomes)
        if (!field_integer(outcomes, outcome_name(OUTCOME_OK)) && !is_for_watching(name) &&
            summary_lacks(summary, name) == lacking)
            text_printf(out, "%s %s", out->length == before ? label : ",",
                        label_of(summary, name).text);
    if (out->length > before)
        text_add(out, "\n");
}

static void print_shares(const json_t *summary, const char *field, struct text *out)
{
    const char *name, *separator = "";
    json_t *cases;
    text_printf(out, "%s:", field);
    json_object_foreach(json_object_get(summary, field), name, cases) {
        if (!json_integer_value(cases))
            continue;
        text_printf(out, "%s %s %s", separator, name, words_exact(json_integer_value(cases)).text);
        separator = ",";
    }
    text_add(out, "\n");
}

static void print_remarks(const json_t *remarks, const char *label, struct text *out)
{
    const char *text;
    json_t *count;
    json_object_foreach((json_t *)remarks, text, count) {
        text_printf(out, "%s %s time%s: ", label, words_exact(json_integer_value(count)).text,
                    words_plural(json_integer_value(count)));
        escape_line(out, text);
        text_add(out, "\n");
    }
}

void summary_print_refuted(const json_t *summary, struct text *out)
{
    FIELD_EACH(refuted, summary, "refuted")
        text_printf(out, "no finding in %s: it suggests %s in %s, but %s\n",
                    field_text(refuted, "trace"), field_text(refuted, "rule"),
                    field_text(refuted, "function"), field_text(refuted, "difference"));
}

void summary_print_unjudged(const json_t *summary, struct text *out)
{
    if (field_integer(summary, "unjudged_steps"))
        text_printf(
            out,
            "steps checked only for crashes, after one that kernels may treat as they like: %s\n",
            count_of(summary, "unjudged_steps").text);
}

static void print_unused_steps(const json_t *summary, struct text *out)
{
    if (!field_flag(summary, "is_port")) // which has said in its own words what it leaves out
        print_operations_not_run(summary, true, out);
    print_operations_not_run(summary, false, out);
    if (field_integer(summary, "unsupported_steps"))
        text_printf(out, "steps skipped since this kernel lacks them: %s\n",
                    count_of(summary, "unsupported_steps").text);
    summary_print_unjudged(summary, out);
}

static void print_gaps(const json_t *summary, bool is_verbose, struct text *out)
{
    json_t *abandoned = json_copy(json_object_get(summary, "abandoned"));
    FIELD_EACH(line, summary, "unchecked")
        text_printf(out, "not checked: %s\n", field_string(line));
    if (is_verbose)
        print_unused_steps(summary, out);
    else
        json_object_del(abandoned, SUMMARY_CUT_SHORT);
    if (field_count(summary, "binding_advice"))
        text_add(out, "to have more calls exercised, correct these lines and put them in "
                      "vmfuzz.ini (docs/binding.md):\n");
    FIELD_EACH(line, summary, "binding_advice")
        text_printf(out, "    %s\n", field_string(line));
    print_remarks(abandoned, "no verdict", out);
    json_decref(abandoned);
    print_remarks(json_object_get(summary, "warnings"), "warned", out);
    print_remarks(json_object_get(summary, "errors"), "failed", out);
    if (field_integer(summary, "worker_deaths"))
        text_printf(out, "workers that died and were replaced: %s\n",
                    count_of(summary, "worker_deaths").text);
    summary_print_refuted(summary, out);
    if (field_integer(summary, "unconfirmed"))
        text_printf(out, "suspect cases not confirmed: %s (see unconfirmed/)\n",
                    count_of(summary, "unconfirmed").text);
}

void summary_print_gaps(const json_t *summary, struct text *out)
{
    print_gaps(summary, true, out);
}

// Each line can be copied into a file of known findings.
static void print_line(const json_t *record, const char *indent, struct text *out)
{
    text_printf(out, "%s%s %s  # %s\n", indent, field_text(record, "rule"),
                *field_text(record, "function") ? field_text(record, "function") : "*",
                field_text(record, "trace"));
}

static void print_findings(const json_t *summary, const char *field, struct text *out)
{
    FIELD_EACH(record, summary, field) {
        print_line(record, "  ", out);
        if (field_count(record, "related"))
            text_add(out, "    # probably of the same cause:\n");
        FIELD_EACH(other, record, "related")
            print_line(other, "    ", out);
    }
}

static void print_coverage(const json_t *summary, struct text *out)
{
    text_add(out, "coverage: ");
    if (field_integer(summary, "edge_count"))
        text_printf(out, "%s of %s edges, ", count_of(summary, "edges").text,
                    count_of(summary, "edge_count").text);
    if (field_integer(summary, "image_edges"))
        text_printf(out, "%s edges of the image, ", count_of(summary, "image_edges").text);
    text_printf(out, "corpus of %s\n", count_of(summary, "corpus").text);
}

static void print_totals(const json_t *summary, struct text *out)
{
    double seconds = field_real(summary, "seconds");
    text_printf(out, "%s cases and %s steps in %s%s (%s steps a second), seed %lld\n",
                count_of(summary, "cases").text, count_of(summary, "steps").text,
                words_duration(seconds).text,
                field_flag(summary, "interrupted") ? ", interrupted" : "",
                words_rounded(seconds > 0 ? field_real(summary, "steps") / seconds : 0).text,
                field_integer(summary, "seed"));
    text_add(out, "kernel: ");
    escape_line(out, choice_name(json_string_value(json_object_get(summary, "kernel"))));
    text_add(out, "\n");
}

static void print_evictions(const json_t *summary, struct text *out)
{
    if (field_integer(summary, "evictions"))
        text_printf(out, "swapping: %s pages were seen to be evicted\n",
                    count_of(summary, "evictions").text);
}

static void print_verdict(const json_t *summary, struct text *out)
{
    size_t found = field_count(summary, "findings");
    if (found)
        text_printf(out, "%zu finding%s:\n", found, words_plural(found));
    else if (summary_is_inconclusive(summary))
        text_printf(out, "inconclusive: %s\n", field_text(summary, "reason"));
    else
        text_printf(out, "no %sfindings\n", field_count(summary, "known") ? "other " : "");
}

// Breaks lines at spaces. A line that is indented is one to copy, and stays whole.
static void add_wrapped(const char *lines, struct text *out)
{
    for (size_t length; *lines; lines += length + (lines[length] != '\0')) {
        bool goes_on = out->length && out->bytes[out->length - 1] == ' ';
        size_t whole = length = strcspn(lines, "\n"), room = SCREEN_COLUMNS - 1 - 2 * goes_on;
        while (*lines != ' ' && length && (length > room || !strchr(" \n", lines[length])))
            length--;
        length = length ?: whole;
        text_printf(out, "%.*s\n%s", (int)length, lines, length < whole ? "  " : "");
    }
}

// These lines too can be copied into a file of known findings.
static void print_brief_findings(const json_t *summary, struct text *out)
{
    size_t count = field_count(summary, "findings");
    FIELD_EACH(record, summary, "findings") {
        const json_t *suspect = json_array_get(json_object_get(record, "suspects"), 0);
        if (record_index >= SCREEN_FINDINGS)
            continue;
        text_printf(out, "  %s %s", field_text(record, "rule"),
                    *field_text(record, "function") ? field_text(record, "function") : "*");
        if (suspect)
            text_printf(out, "  # look at %s:%lld", field_text(suspect, "file"),
                        field_integer(suspect, "line"));
        text_add(out, "\n");
    }
    if (count > SCREEN_FINDINGS)
        text_printf(out, "  # and %zu more; --verbose lists all\n", count - SCREEN_FINDINGS);
}

static void print_folder_of_traces(const json_t *summary, struct text *out)
{
    const char *trace =
        field_text(json_array_get(json_object_get(summary, "findings"), 0), "trace");
    if (*trace)
        text_printf(out, "each finding is explained above, and has a trace in %.*s\n",
                    (int)(file_base_name(trace) - trace), trace);
}

void summary_print_brief(const json_t *summary, struct text *out)
{
    struct text lines = {0};
    size_t known = field_count(summary, "known");
    print_gaps(summary, false, &lines);
    print_totals(summary, &lines);
    print_evictions(summary, &lines);
    if (known)
        text_printf(&lines, "%zu known finding%s\n", known, words_plural(known));
    print_folder_of_traces(summary, &lines);
    print_verdict(summary, &lines);
    print_brief_findings(summary, &lines);
    add_wrapped(lines.bytes, out);
    text_free(&lines);
}

void summary_print(const json_t *summary, struct text *out)
{
    print_operations(summary, out);
    text_add(out, "\n");
    print_totals(summary, out);
    print_shares(summary, "backends", out);
    print_shares(summary, "engines", out);
    print_shares(summary, "modes", out);
    text_printf(out, "races: %s cases ran steps at once on several harts\n",
                count_of(summary, "racing_cases").text);
    print_evictions(summary, out);
    print_coverage(summary, out);
    summary_print_gaps(summary, out);

    size_t known = field_count(summary, "known");
    if (known)
        text_printf(out, "%zu known finding%s:\n", known, words_plural(known));
    print_findings(summary, "known", out);
    print_verdict(summary, out);
    print_findings(summary, "findings", out);
}
