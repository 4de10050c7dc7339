#include "report/roster.h"

#include "check/finding.h"
#include "report/field.h"
#include "report/summary.h"

#include <string.h>

void roster_list_families(string_list *families)
{
    for (enum rule rule = 0; rule < RULE_COUNT; rule++) {
        char *family = text_format("%.*s", (int)strcspn(rule_name(rule), "/"), rule_name(rule));
        bool is_listed = false;
        VECTOR_EACH(listed, families)
            is_listed |= strcmp(*listed, family) == 0;
        if (!is_listed)
            strings_add(families, family);
        free(family);
    }
}

bool roster_is_in_family(const json_t *record, const char *family)
{
    const char *rule = field_text(record, "rule");
    return strncmp(rule, family, strlen(family)) == 0 && rule[strlen(family)] == '/';
}

static unsigned count_family(const json_t *row, const char *family)
{
    unsigned count = 0;
    FIELD_EACH(record, row, "findings")
        count += roster_is_in_family(record, family);
    return count;
}

// The compiler's own line says more than the sentences around it. The caller frees the result.
static char *first_line_of_trouble(const json_t *row)
{
    const char *trouble = summary_trouble(row), *line = strstr(trouble, "error: ") ?: trouble;
    while (line > trouble && line[-1] != '\n')
        line--;
    line += strspn(line, " ");
    return text_format("%.*s", (int)strcspn(line, "\n"), line);
}

void roster_print(const json_t *class, struct text *out)
{
    string_list families = {0};
    int width = (int)strlen("name");
    roster_list_families(&families);
    FIELD_EACH(row, class, "campaigns")
        width = MAXIMUM(width, (int)strlen(field_text(row, "name")));
    text_printf(out, "%-*s  %-12s  %s\n", width, "name", "verdict", "findings");
    FIELD_EACH(row, class, "campaigns") {
        char *trouble = first_line_of_trouble(row);
        const char *separator = "  ";
        bool has_more = *trouble || field_count(row, "findings");
        text_printf(out, "%-*s  %-*s", width, field_text(row, "name"), has_more ? 12 : 0,
                    field_text(row, "verdict"));
        VECTOR_EACH(family, &families) {
            if (!count_family(row, *family))
                continue;
            text_printf(out, "%s%s %u", separator, *family, count_family(row, *family));
            separator = ", ";
        }
        text_printf(out, "%s%s\n", *trouble ? separator : "", trouble);
        free(trouble);
    }
    strings_free(&families);
}

// A spreadsheet takes a cell for a formula by its first character, unless that is an apostrophe.
static void add_cell(const char *text, struct text *out)
{
    char first = text[strspn(text, " ")];
    text_add(out, first && strchr("=+-@\t\r", first) ? "\"'" : "\"");
    for (; *text; text++)
        text_append(out, *text == '"' ? "\"\"" : text, 1 + (*text == '"'));
    text_add(out, "\"");
}

// The byte-order mark makes Excel read it as UTF-8.
void roster_print_csv(const json_t *class, struct text *out)
{
    string_list families = {0};
    roster_list_families(&families);
    text_add(out, "\xef\xbb\xbfname,verdict,findings");
    VECTOR_EACH(family, &families)
        text_printf(out, ",%s", *family);
    text_add(out, ",cases,error\r\n");
    FIELD_EACH(row, class, "campaigns") {
        char *trouble = first_line_of_trouble(row);
        add_cell(field_text(row, "name"), out);
        text_add(out, ",");
        add_cell(field_text(row, "verdict"), out);
        text_printf(out, ",%zu", field_count(row, "findings"));
        VECTOR_EACH(family, &families)
            text_printf(out, ",%u", count_family(row, *family));
        text_printf(out, ",%lld,", field_integer(row, "cases"));
        add_cell(trouble, out);
        text_add(out, "\r\n");
        free(trouble);
    }
    strings_free(&families);
}
