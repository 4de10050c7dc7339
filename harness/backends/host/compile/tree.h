// An xv6 tree, as found out from its Makefile and its compiled files.
#pragma once

#include "backends/host/compile/makefile.h"
#include "backends/host/compile/object.h"
#include "backends/host/compile/plan.h"

// Adds the tree's files, the adapter, and a generated file that binds the two together.
bool tree_plan(struct plan *plan, struct text *error);

struct tree_file {
    const char *source;
    bool replaced; // a driver or part of the file system: its functions never run
    struct object object;
};

struct tree {
    VECTOR(struct tree_file) files;
    struct text assembly; // its .S files and linker scripts, one after another
};

// The file that defines a global symbol, or NULL. A weak one from a header has a definition in each
// file, and then counts as that of one which runs.
const struct tree_file *tree_definer(const struct tree *tree, const char *name);

// The first of the names, which are separated by spaces, that the tree defines; or NULL.
const struct symbol *tree_find(const struct tree *tree, const char *names,
                               const struct object **object);

// Writes the C file that defines what backends/host/xv6/tree.h declares. It fails if the tree lacks
// something that the adapter cannot do without.
bool tree_bind(const struct tree *tree, struct text *out, struct text *error);
