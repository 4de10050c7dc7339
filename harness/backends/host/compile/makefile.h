// Asking a tree's own Makefile what its kernel is made of.
#pragma once

#include "backends/host/compile/make.h"
#include "base/file.h"

struct make_rule {
    char *source;      // a .c or .S file, relative to the tree
    string_list flags; // those that change what the source means: -D, -I, -std and their kin
};

typedef VECTOR(struct make_rule) make_rules;

// Runs `make -n` in a copy of the tree, since even that may write. The cache must be open.
enum make_result makefile_read(const char *tree, make_rules *rules, struct text *error);

void makefile_free(make_rules *rules);
