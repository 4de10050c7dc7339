// What the parts of tree_bind share: the text of the generated file, as it grows.
#pragma once

#include "backends/host/compile/tree.h"

struct binder {
    const struct tree *tree;
    struct text declarations, fields; // before `xv6_tree`, and of it
    struct text detected, unchecked;  // for people
    string_list lacks;                // what the adapter needs and the tree does not have
};

// Each sets a field of `xv6_tree`.
void bind_address(struct binder *binder, const char *field, const char *symbol);
void bind_number(struct binder *binder, const char *field, long value);
void bind_string(struct binder *binder, const char *field, const char *string);

// wrappers.c: watches the allocators, and stands in for what cannot run on the host.
void bind_wrappers(struct binder *binder);

// trampoline.c: the fences around its two writes of satp.
void bind_trampoline(struct binder *binder);
