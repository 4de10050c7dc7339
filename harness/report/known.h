// A file of accepted findings: one "RULE FUNCTION" a line, as a campaign's summary lists them.
// The function may be a shell pattern such as *, and # starts a comment.
#pragma once

#include "base/memory.h"
#include "base/text.h"

#include <jansson.h>

struct known_entry {
    const char *rule;
    char *function;
};

// All zeroes accepts nothing.
typedef VECTOR(struct known_entry) known_list;

bool known_read(known_list *known, const char *path, struct text *error);
void known_free(known_list *known);

bool known_has(const known_list *known, const char *rule, const char *function);

// Sets the record's field "known", and returns it.
bool known_mark(const known_list *known, json_t *record);
