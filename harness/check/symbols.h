// From a site to the kernel's source, by the debugging information in its library.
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
    bool only_fetches; // the function takes nothing and returns a pointer to plain memory
};

// Reads nothing until a place is asked for.
void symbols_open(const char *library);
void symbols_close(void);

// The calls that led to a site, inlined ones too, innermost first. The adapter's are left out.
size_t symbols_places(site_t site, struct place places[PLACE_LIMIT]);

// Where the ways to two sites part: the index among `places` of the innermost call that both are
// in. It is `count` if they have none in common.
size_t symbols_fork(const struct place *places, size_t count, site_t other);

bool symbols_include(const struct place *places, size_t count, const char *function);

// Where a function is defined.
bool symbols_definition(const char *function, struct place *place);
