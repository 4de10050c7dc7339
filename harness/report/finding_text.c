// A finding as people read it. record.h declares this.
#include "report/record.h"

#include "report/display.h"
#include "report/field.h"
#include "report/lesson.h"

#include <string.h>

enum {
    WIDEST_STEP = 44 // whose words still stand beside it
};

static void print_step(const json_t *step, bool fails, int width, struct text *out)
{
    const char *text = field_text(step, "text"), *words = field_text(step, "words");
    FIELD_EACH(added, step, "added")
        text_printf(out, "     %-*s  %s\n", width, "(added by vmfuzz)", field_string(added));
    text_printf(out, "%3lld  %s", field_integer(step, "number"), text);
    // Each clause gets a line.
    for (int room = width - (int)strlen(text); *words; room = -1) {
        int length = (int)strcspn(words, ";");
        text_printf(out, "%s%*s  %.*s", room < 0 ? "\n     " : "", room < 0 ? width : room, "",
                    length, words);
        words += length + strspn(words + length, "; ");
    }
    text_add(out, fails ? "      <- fails here\n" : "\n");
}

static void print_steps(const json_t *record, struct text *out)
{
    json_int_t first = field_integer(json_array_get(json_object_get(record, "steps"), 0), "number");
    size_t width = 0;
    if (first > 1)
        text_printf(out, "     (after %lld earlier steps)\n", first - 1);
    FIELD_EACH(step, record, "steps") {
        size_t length = MAXIMUM(strlen(field_text(step, "text")),
                                field_count(step, "added") ? strlen("(added by vmfuzz)") : 0);
        width = length <= WIDEST_STEP ? MAXIMUM(width, length) : width;
    }
    FIELD_EACH(step, record, "steps")
        print_step(step, field_integer(step, "number") == field_integer(record, "step"), (int)width,
                   out);
}

static void print_file_and_line(const json_t *place, struct text *out)
{
    text_add(out, field_text(place, "file"));
    if (field_integer(place, "line"))
        text_printf(out, ":%lld", field_integer(place, "line"));
}

static void print_excerpt(const json_t *place, const char *remark, struct text *out)
{
    const char *last = "";
    if (!field_count(place, "source"))
        return;
    text_add(out, "\n  ");
    print_file_and_line(place, out);
    text_printf(out, ", in %s\n", field_text(place, "function"));
    FIELD_EACH(line, place, "source")
        text_printf(out, "  %5lld | %s\n", field_integer(line, "number"),
                    last = field_text(line, "text"));
    text_printf(out, "        | %*s^ %s\n", (int)strspn(last, " "), "", remark);
}

static bool is_same_line(const json_t *a, const json_t *b)
{
    return field_integer(a, "line") == field_integer(b, "line") &&
           strcmp(field_text(a, "file"), field_text(b, "file")) == 0;
}

// A label such as "written by" or "panicked in" becomes "written here".
static char *remark_for(const char *label)
{
    const char *last = strrchr(label, ' ');
    bool drops_last = last && (strcmp(last, " by") == 0 || strcmp(last, " in") == 0 ||
                               strcmp(last, " at") == 0 || strcmp(last, " from") == 0);
    return text_format("%.*s here", drops_last ? (int)(last - label) : (int)strlen(label), label);
}

// Where the harm was done, and where its cause most likely is.
static void print_excerpts(const json_t *record, struct text *out)
{
    const json_t *harm = json_array_get(json_object_get(record, "clues"), 0);
    const json_t *suspect = json_array_get(json_object_get(record, "suspects"), 0);
    const char *reason = field_text(suspect, "label");
    size_t before = out->length;
    bool is_apart = suspect && !is_same_line(harm, suspect);
    char *remark = remark_for(field_text(harm, "label"));
    if (!is_apart || strcmp(field_text(harm, "label"), "look at") != 0)
        print_excerpt(harm, remark, out);
    if (is_apart)
        print_excerpt(suspect, *reason ? reason : "the cause is most likely near here", out);
    text_add(out, out->length > before ? "\n" : "");
    free(remark);
}

static void print_clues(const json_t *record, struct text *out)
{
    size_t labels = 0, functions = 0;
    FIELD_EACH(clue, record, "clues") {
        labels = MAXIMUM(labels, strlen(field_text(clue, "label")));
        functions = MAXIMUM(functions, strlen(field_text(clue, "function")));
    }
    FIELD_EACH(clue, record, "clues") {
        text_printf(out, "  %-*s  %-*s  ", (int)labels, field_text(clue, "label"), (int)functions,
                    field_text(clue, "function"));
        print_file_and_line(clue, out);
        text_add(out, "\n");
    }
    FIELD_EACH(suspect, record, "suspects") {
        text_printf(out, "%s %s (",
                    suspect_index ? "," : "  suspects:", field_text(suspect, "function"));
        print_file_and_line(suspect, out);
        text_add(out, suspect_index + 1 == field_count(record, "suspects") ? ")\n" : ")");
    }
}

static void print_lesson(const json_t *record, struct text *out)
{
    struct lesson lesson;
    if (lesson_read(&lesson, field_text(record, "rule")))
        text_printf(out, "  expected: %s\n  usual cause: %s\n", lesson.expected.bytes,
                    text_string(&lesson.cause));
    lesson_free(&lesson);
}

static void print_standing(const json_t *record, struct text *out)
{
    FIELD_EACH(front, record, "behind")
        text_printf(out, "  it lies behind %s in %s, which vmfuzz ignored to get here\n",
                    field_text(front, "rule"), field_text(front, "function"));
    if (field_flag(record, "retimed"))
        text_add(out, "  the trace passes as it is written, but fails with the numbers above\n");
    if (field_flag(record, "table_level"))
        text_add(out, "  reached only through table-level steps, which call the kernel's "
                      "functions directly\n");
    if (field_flag(record, "confirmed_on_image"))
        text_add(out, "  confirmed on the real image\n");
    else if (*field_text(record, "not_confirmed"))
        text_printf(out, "  not confirmed on the real image: %s\n",
                    field_text(record, "not_confirmed"));
}

void record_print(const json_t *record, bool colour, struct text *out)
{
    text_printf(out, "%s%s %s%s: %s\n", colour ? "\033[1;31m" : "",
                field_flag(record, "known") ? "KNOWN" : "FINDING", field_text(record, "rule"),
                colour ? "\033[m" : "", field_text(record, "title"));
    print_steps(record, out);
    for (const char *line = field_text(record, "detail"); *line;) {
        size_t length = strcspn(line, "\n");
        text_printf(out, "  %.*s\n", (int)length, line);
        line += length + (line[length] == '\n');
    }
    print_excerpts(record, out);
    print_clues(record, out);
    print_lesson(record, out);
    print_standing(record, out);
    FIELD_EACH(other, record, "related")
        text_printf(out, "  also shows as %s in %s: %s\n", field_text(other, "rule"),
                    field_text(other, "function"), field_text(other, "trace"));
    if (*field_text(record, "replay"))
        text_printf(out, "  replay: %s\n", field_text(record, "replay"));
    text_printf(out, "  more: vmfuzz explain %s\n", field_text(record, "rule"));
}

void record_show(const json_t *record)
{
    struct text text = {0};
    record_print(record, display_has_colour(stdout), &text);
    printf("%s\n", text_string(&text));
    fflush(stdout);
    text_free(&text);
}
