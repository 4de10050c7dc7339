// Build products, kept between runs in $XDG_CACHE_HOME/vmfuzz under a hash of all that made them.
// A file appears there whole or not at all, so any number of runs may share the folder.
#pragma once

#include "base/text.h"

#include <stdint.h>

// Creates the folder. The other functions need it.
bool cache_open(struct text *error);

// These return paths that the caller frees. A scratch path is this process's alone.
char *cache_path(uint64_t key, const char *suffix);
char *cache_scratch_path(void);

// Whether the file is there. Asking counts as a use.
bool cache_holds(const char *path);

// Moves a finished scratch file to its place.
bool cache_commit(const char *scratch, const char *path, struct text *error);

// Keeps a text under its own hash. Returns its path, which the caller frees, or NULL.
char *cache_store(const struct text *text, const char *suffix, struct text *error);

// Removes what has been unused the longest until `limit` bytes remain, sparing the last ten
// minutes' files, which a run may be about to open.
void cache_trim(uint64_t limit);
