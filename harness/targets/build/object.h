// What a compiled file says about itself: its global symbols, and the types in its debug
// information.
#pragma once

#include "base/memory.h"
#include "base/text.h"

#include <elfutils/libdwfl.h>

// Types are told apart by one letter each:
//   v  void         i  an integer of up to 32 bits    l  a 64-bit integer
//   p  a pointer    t  a pointer to 64-bit integers, such as a page table    ?  anything else
enum {
    SIGNATURE_SIZE = 12
};

struct symbol {
    const char *name; // valid while the object is open
    bool defined, is_function;
    size_t size;
};

struct object {
    VECTOR(struct symbol) symbols;
    Dwfl *session;
    Dwfl_Module *module;
};

bool object_open(struct object *object, const char *path, struct text *error);
void object_close(struct object *object);

// NULL unless the object defines it.
const struct symbol *object_definition(const struct object *object, const char *name);

// The function's result and then its parameters, as in "itll"; empty if it is not described.
void object_signature(const struct object *object, const char *function,
                      char signature[SIGNATURE_SIZE]);

bool object_has_parameter(const struct object *object, const char *function, const char *name);

// Each returns -1 if there is no such thing.
long object_struct_size(const struct object *object, const char *tag);
long object_member_offset(const struct object *object, const char *tag, const char *member);
long object_member_size(const struct object *object, const char *tag, const char *member);

// The value of an enumerator of the member's type.
long object_enumerator(const struct object *object, const char *tag, const char *member,
                       const char *name);

// How many members are declared with this typedef.
unsigned object_count_members(const struct object *object, const char *tag, const char *type);
