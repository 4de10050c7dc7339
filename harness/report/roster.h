// The results of a class, as a table. A row is a campaign's summary with the field "name".
#pragma once

#include "base/file.h"

#include <jansson.h>

// A family is the part of a rule's name before the slash.
void roster_list_families(string_list *families);
bool roster_is_in_family(const json_t *record, const char *family);

// The rows are the class's "campaigns".
void roster_print(const json_t *class, struct text *out);
void roster_print_csv(const json_t *class, struct text *out);
