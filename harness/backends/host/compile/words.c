#include "backends/host/compile/words.h"

#include <ctype.h>
#include <string.h>

static const char *read_word(const char *next, struct text *word)
{
    for (char quote = 0; *next && (quote || !isspace((unsigned char)*next)); next++) {
        if (*next == '\\' && next[1] && quote != '\'') {
            if (*++next != '\n')
                text_append(word, next, 1);
        } else if (quote ? *next == quote : *next == '"' || *next == '\'') {
            quote = quote ? 0 : *next;
        } else {
            text_append(word, next, 1);
        }
    }
    return next;
}

void words_split(const char *text, string_list *words)
{
    struct text word = {0};
    while (*text) {
        text_clear(&word);
        text = read_word(text + strspn(text, " \t\r\n\v\f"), &word);
        if (word.length)
            strings_add(words, word.bytes);
    }
    text_free(&word);
}

void words_printf(string_list *words, const char *format, ...)
{
    struct text word = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&word, format, arguments);
    va_end(arguments);
    strings_add(words, text_string(&word));
    text_free(&word);
}

void words_copy(string_list *to, const string_list *from)
{
    VECTOR_EACH(word, from)
        strings_add(to, *word);
}

bool words_include(const char *list, const char *word)
{
    while (*list) {
        size_t length = strcspn(list, " ");
        if (length == strlen(word) && strncmp(list, word, length) == 0)
            return true;
        list += length + (list[length] == ' ');
    }
    return false;
}
