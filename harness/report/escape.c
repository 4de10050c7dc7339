#include "report/escape.h"

#include "base/memory.h"

#include <ctype.h>
#include <stdint.h>
#include <string.h>

// The length of the printable character at `next`, or 0 if there is none.
static size_t printable_length(const unsigned char *next)
{
    static const uint32_t lowest[] = {0, 0, 0xa0, 0x800, 0x10000};
    if (*next < 0x80)
        return (*next >= ' ' && *next != 0x7f) || *next == '\n' || *next == '\t';
    if (*next < 0xc0 || *next >= 0xf8)
        return 0;
    size_t length = 2 + (*next >= 0xe0) + (*next >= 0xf0);
    uint32_t code = *next & (0x7f >> length);
    for (size_t i = 1; i < length; i++) {
        if ((next[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (next[i] & 0x3f);
    }
    bool reserved = (code >= 0xd800 && code < 0xe000) || code == 0xfffe || code == 0xffff;
    return code >= lowest[length] && code <= 0x10ffff && !reserved ? length : 0;
}

// CI services obey a line of a log that starts with "::" or holds "##[" or "##vso[".
static bool starts_command(const char *next, bool starts_line)
{
    return (starts_line && strncmp(next, "::", 2) == 0) || strncmp(next, "##[", 3) == 0 ||
           strncmp(next, "##vso[", 6) == 0;
}

static void escape(struct text *out, const char *string, const char *markup, bool one_line)
{
    bool starts_line = true;
    for (const char *next = string; *next;) {
        size_t length = printable_length((const unsigned char *)next);
        if (!length || (one_line && *next == '\n') || starts_command(next, starts_line))
            text_printf(out, "\\x%02x", (unsigned char)*next);
        else if (strchr(markup, *next))
            text_printf(out, "&#%u;", *next);
        else
            text_append(out, next, length);
        starts_line =
            (*next == '\n' && !one_line) || (starts_line && (*next == ' ' || *next == '\t'));
        next += length ? length : 1;
    }
}

void escape_plain(struct text *out, const char *string)
{
    escape(out, string, "", false);
}

void escape_line(struct text *out, const char *string)
{
    escape(out, string, "", true);
}

void escape_markup(struct text *out, const char *string)
{
    escape(out, string, "<>&\"'", false);
}

static json_t *json_of(const char *string, bool one_line)
{
    if (!string)
        return json_null();
    struct text plain = {0};
    escape(&plain, string, "", one_line);
    json_t *value = json_string(text_string(&plain));
    text_free(&plain);
    return value;
}

json_t *escape_json(const char *string)
{
    return json_of(string, false);
}

json_t *escape_json_line(const char *string)
{
    return json_of(string, true);
}

char *escape_undo(const char *escaped)
{
    char *bytes = memory_string(escaped), *end = bytes;
    for (const char *next = escaped; *next; end++) {
        bool is_escape = strncmp(next, "\\x", 2) == 0 && strspn(next + 2, "0123456789abcdef") >= 2;
        *end = is_escape ? (char)strtol((char[]){next[2], next[3], '\0'}, NULL, 16) : *next;
        next += is_escape ? 4 : 1;
    }
    *end = '\0';
    return bytes;
}

static bool is_showable(const char *word)
{
    struct text shown = {0};
    escape_line(&shown, word);
    bool same = strcmp(text_string(&shown), word) == 0;
    text_free(&shown);
    return same;
}

// A POSIX shell has no quotes for such bytes, but its printf makes them.
static void add_as_printf(struct text *out, const char *word)
{
    text_add(out, "\"$(printf '");
    for (const unsigned char *next = (const unsigned char *)word; *next; next++)
        text_printf(out, isalnum(*next) || strchr("/._ ", *next) ? "%c" : "\\%03o", *next);
    text_add(out, "')\"");
}

void escape_shell(struct text *out, const char *word)
{
    static const char harmless[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                   "0123456789_-+./:,@%";
    if (*word && !word[strspn(word, harmless)]) {
        text_add(out, word);
        return;
    }
    if (!is_showable(word)) {
        add_as_printf(out, word);
        return;
    }
    text_add(out, "'");
    for (; *word; word++) {
        if (*word == '\'')
            text_add(out, "'\\''");
        else
            text_append(out, word, 1);
    }
    text_add(out, "'");
}
