// From a site to the kernel's source, by the debugging information that the back end names.
#pragma once

#include "machine/site.h"

#include <stddef.h>

enum {
    PLACE_LIMIT = 48
};

// The strings stay valid until symbols_close.
struct place {
    const char *function, *file;
    unsigned line;
    unsigned first_line; // of the function, or 0
    bool only_fetches;   // the function takes nothing and returns a pointer to plain memory
};

struct symbols;

// Reads nothing until a place is asked for.
struct symbols *symbols_open(const struct backend *backend);
void symbols_close(struct symbols *symbols);
// The same symbols, or new ones if the back end now names another file.
struct symbols *symbols_renew(struct symbols *symbols);

// The calls that led to a site, inlined ones too, innermost first. The back end's are left out.
size_t symbols_places(struct symbols *symbols, site_t site, struct place places[PLACE_LIMIT]);

// Where the ways to two sites part: the index among `places` of the innermost call that both are
// in. It is `count` if they have none in common.
size_t symbols_fork(struct symbols *symbols, const struct place *places, size_t count,
                    site_t other);

bool symbols_include(const struct place *places, size_t count, const char *function);

// Where a function is defined.
bool symbols_definition(struct symbols *symbols, const char *function, struct place *place);
