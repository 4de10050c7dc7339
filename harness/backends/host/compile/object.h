// What a compiled file says about itself: its global symbols, and the types in its debug
// information.
#pragma once

#include "base/file.h"

#include <elfutils/libdwfl.h>

struct symbol {
    const char *name; // valid while the object is open
    bool defined, is_function, is_weak;
    size_t size;
};

struct object {
    VECTOR(struct symbol) symbols;
    Dwfl *session;
    Dwfl_Module *module;
};

bool object_open(struct object *object, const char *path, struct text *error);
void object_close(struct object *object);

// Appends the names that a shared library leaves to the loader.
bool library_imports(const char *path, string_list *names, struct text *error);

// NULL unless the object defines it.
const struct symbol *object_definition(const struct object *object, const char *name);

// Whether the name matches an extended glob, in either case; and whether the symbol is a function,
// defined here, whose name does.
bool name_is_like(const char *name, const char *pattern);
bool symbol_is_like(const struct symbol *symbol, const char *pattern);

// Whether an extended glob matches the function's result and then its parameters, as in "itll":
//   v  void         i  an integer of up to 32 bits    l  a 64-bit integer
//   p  a pointer    t  a pointer to 64-bit integers, such as a page table    ?  anything else
bool object_matches(const struct object *object, const char *function, const char *pattern);

// Appends the names of its functions, static and inlined ones too.
void object_functions(const struct object *object, string_list *names);

bool object_has_parameter(const struct object *object, const char *function, const char *name);

// Each returns -1 if there is no such thing.
long object_struct_size(const struct object *object, const char *tag);
long object_member_offset(const struct object *object, const char *tag, const char *member);
long object_member_size(const struct object *object, const char *tag, const char *member);

// The offset of a pagetable_t other than the member `first`.
long object_second_table(const struct object *object, const char *tag, const char *first);

// The value of an enumerator of the member's type.
long object_enumerator(const struct object *object, const char *tag, const char *member,
                       const char *name);
