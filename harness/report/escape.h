// Makes any bytes safe to show. A kernel chooses its own panic messages and names, so nothing that
// comes from it may act as markup or as a terminal command.
#pragma once

#include "base/text.h"

#include <jansson.h>

// Appends the string with \xNN in place of invalid UTF-8 and of controls other than newline and
// tab, and at the start of what a CI service would take for a command.
void escape_plain(struct text *out, const char *string);

// The same for a name or a message that must stay on its line: a newline is replaced too.
void escape_line(struct text *out, const char *string);

// The same, as text or an attribute's value in HTML or XML.
void escape_markup(struct text *out, const char *string);

// The same, as a new JSON string. NULL gives null.
json_t *escape_json(const char *string);
json_t *escape_json_line(const char *string);

// The bytes that each \xNN stands for. The caller frees the result.
char *escape_undo(const char *escaped);

// Appends one word for a POSIX shell, quoted only if it has to be.
void escape_shell(struct text *out, const char *word);
