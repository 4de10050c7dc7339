// Named integer constants in C and Rust text: macros, enumerators and `const` items.
#pragma once

#include "base/file.h"

#include <stdint.h>

struct definition {
    char *name;
    char *expression;
    bool names_call; // it is in an enum whose own name speaks of system calls
};

typedef VECTOR(struct definition) definition_list;

void definitions_collect(definition_list *definitions, const char *source);
void definitions_free(definition_list *definitions);

// The value of the first definition of the name. It fails if there is none, or if it takes more
// than numbers, names, casts, parentheses and the operators ~ * + - << >> & |.
bool definitions_value(const definition_list *definitions, const char *name, uint64_t *value);
// The same, but a member of an enum of calls is not taken for one of another enum with its name.
bool definitions_evaluate(const definition_list *definitions, const struct definition *definition,
                          uint64_t *value);
