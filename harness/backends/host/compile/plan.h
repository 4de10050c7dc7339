// What goes into a kernel's library, and making it. Sources are compiled where they lie, with their
// inline assembly rewritten in memory, and only if they or a file that they include has changed.
#pragma once

#include "backends/host/target.h"
#include "base/file.h"

struct unit {
    char *folder; // the compiler runs here
    char *source; // relative to it, which is how debug information and messages name it
    string_list flags;
    bool foreign;     // it may hold RISC-V assembly
    bool is_detailed; // it goes through decisions_rewrite
    char *object;     // once compiled
};

struct plan {
    const char *folder; // the user's
    enum variant variant;
    VECTOR(struct unit) units;
    string_list link_flags; // beyond the usual ones
    bool needs_no_advice;   // it failed for a reason that has nothing to do with the kernel's code
};

// Those below that return a unit give it the variant's flags. It is valid until the next is added.

// A file of the core or of vmfuzz.
struct unit *plan_add(struct plan *plan, const char *folder, const char *source,
                      enum variant variant, struct text *error);

// A file that ships under src/ of the resources. It has no coverage counters.
struct unit *plan_add_shipped(struct plan *plan, const char *source, struct text *error);

// Gives such a unit the checked object that ships beside it, if there is one.
void plan_take_compiled(struct unit *unit);

// A file in the user's folder that was written for RISC-V and for another compiler.
struct unit *plan_add_foreign(struct plan *plan, const char *source, enum variant variant,
                              struct text *error);

// The interpreter that foreign files call.
bool plan_add_interpreter(struct plan *plan, struct text *error);

// Appends PREFIX and the name of each C file in FOLDER/PREFIX.
bool plan_list_sources(const char *folder, const char *prefix, string_list *sources,
                       struct text *error);

// Adds the adapter in src/PREFIX of the resources, and the mem* functions. `headers` is the folder
// of the kernel's headers.
bool plan_add_adapter(struct plan *plan, const char *prefix, const char *headers,
                      struct text *error);

// Compiles the units that have no object yet.
bool plan_compile(struct plan *plan, struct text *error);

// Compiles and links, diverting calls of X to each __wrap_X. Returns the library's path, which the
// caller frees, or NULL.
char *plan_link(struct plan *plan, struct text *error);

// Likewise, but for a program with no C library that only these flags describe.
char *plan_link_bare(struct plan *plan, const string_list *flags, struct text *error);

void plan_free(struct plan *plan);

// Has the unit start with one of the headers in guest/.
void plan_include(struct unit *unit, const char *header);
