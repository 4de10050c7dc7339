// Command lines and other lists of words.
#pragma once

#include "base/file.h"

// Appends the words of a text as a shell would split it: at white space, minding quotes and
// backslashes. Nothing is expanded.
void words_split(const char *text, string_list *words);

// Appends one word.
void words_printf(string_list *words, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void words_copy(string_list *to, const string_list *from);

// Whether `word` is one of those in `list`, which are separated by spaces.
bool words_include(const char *list, const char *word);
