#include "report/escape.h"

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

static void escape(struct text *out, const char *string, const char *markup)
{
    for (const unsigned char *next = (const unsigned char *)string; *next;) {
        size_t length = printable_length(next);
        if (!length)
            text_printf(out, "\\x%02x", *next);
        else if (strchr(markup, *next))
            text_printf(out, "&#%u;", *next);
        else
            text_append(out, next, length);
        next += length ? length : 1;
    }
}

void escape_plain(struct text *out, const char *string)
{
    escape(out, string, "");
}

void escape_markup(struct text *out, const char *string)
{
    escape(out, string, "<>&\"'");
}

json_t *escape_json(const char *string)
{
    if (!string)
        return json_null();
    struct text plain = {0};
    escape_plain(&plain, string);
    json_t *value = json_string(text_string(&plain));
    text_free(&plain);
    return value;
}

void escape_shell(struct text *out, const char *word)
{
    static const char harmless[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                   "0123456789_-+./:,@%";
    if (*word && !word[strspn(word, harmless)]) {
        text_add(out, word);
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
