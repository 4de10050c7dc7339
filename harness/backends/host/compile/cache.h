// Build products, kept between runs in $XDG_CACHE_HOME/vmfuzz under a hash of all that made them.
// A file appears there whole or not at all, so any number of runs may share the folder. One that
// was damaged later counts as absent.
#pragma once

#include "base/text.h"

#include <stdint.h>

// Creates the folder, or one among the temporary files if that cannot be written to. The other
// functions need it.
bool cache_open(struct text *error);

// After a build has failed: whether the folder is full. If so, the error says that.
bool cache_is_full(struct text *error);
// Goes on in the folder among the temporary files. False if there is none, or it is in use already.
bool cache_move_aside(void);

// These return paths that the caller frees. A scratch path is this process's alone.
char *cache_path(uint64_t key, const char *suffix);
char *cache_scratch_path(void);

// Moves a finished scratch file to its place, with a checksum at its end. Readers of ELF files
// ignore those extra bytes.
bool cache_commit(const char *scratch, const char *path, struct text *error);
bool cache_write(const char *path, const struct text *contents, struct text *error);

// Whether a file from those two is there and sound. Asking counts as a use. `contents` is replaced
// by the file without its checksum.
bool cache_holds(const char *path);
bool cache_read(const char *path, struct text *contents);

// Keeps a text as it is, under its own hash. Returns its path, which the caller frees, or NULL.
char *cache_store(const struct text *text, const char *suffix, struct text *error);

// Removes what has been unused the longest until `limit` bytes remain, sparing the last ten
// minutes' files, which a run may be about to open.
void cache_trim(uint64_t limit);
