// One tree's place in the cache. It holds:
//
//   tree/      the copy, in which the command runs
//   bin/       the stand-ins and wrappers
//   notes/     what they recorded
//   manifest   the state of the sources and of the copy after the last build
//   log        what that build printed
#pragma once

#include "base/file.h"

#include <stdint.h>

struct entry {
    char *cache; // vmfuzz's folder: in XDG_CACHE_HOME, in HOME, or else among the temporary files
    char *folder, *tree;
    int lock;
};

// Creates the entry and waits until no other process has it open. Close it whatever the result.
bool entry_open(struct entry *entry, uint64_t key, struct text *error);
void entry_close(struct entry *entry);

// These take a path within the entry. The caller frees what entry_path returns.
char *entry_path(const struct entry *entry, const char *name);
bool entry_has(const struct entry *entry, const char *name);
bool entry_read(const struct entry *entry, const char *name, struct text *contents);
bool entry_write(const struct entry *entry, const char *name, const struct text *contents,
                 struct text *error);
void entry_remove(const struct entry *entry, const char *name);

// Removes the entries and kept files that have been unused the longest, if there are many.
void entry_trim_others(const struct entry *entry);

// Keeps a file in the cache under the hash of its contents, and replaces `*path` with that copy's.
bool entry_keep(const struct entry *entry, char **path, uint64_t *hash, struct text *error);

// The hash of a file's contents.
bool contents_hash(const char *path, uint64_t *hash, struct text *error);

// Replaces `to` with a copy of `from`.
bool contents_copy(const char *from, const char *to, struct text *error);
