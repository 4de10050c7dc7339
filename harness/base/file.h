// Whole files and folders. Every error names the path and the cause.
#pragma once

#include "base/memory.h"
#include "base/text.h"

// Strings that the list owns.
typedef VECTOR(char *) string_list;

void strings_add(string_list *list, const char *string);
void strings_free(string_list *list);

// Appends the file to `contents`. A file of more than `limit` bytes is refused without reading it
// all.
bool file_read(const char *path, size_t limit, struct text *contents, struct text *error);

// Replaces the file in one step: a reader, a crash or a full disk never leaves half of it.
bool file_write(const char *path, const void *bytes, size_t length, struct text *error);

bool file_exists(const char *path);
bool file_exists_in(const char *folder, const char *name);
bool file_is_folder(const char *path);
const char *file_base_name(const char *path);
bool file_has_suffix(const char *path, const char *suffix);

// The path without links, which the caller frees. NULL unless that is the folder or lies within it.
char *file_real_path_within(const char *path, const char *folder);

// The path of the running program, which the caller frees.
char *file_of_this_program(void);

// Creates the folder and any missing parents.
bool folder_create(const char *path, struct text *error);

// Appends the paths of the folder's entries, sorted by name, without those that start with a dot.
bool folder_list(const char *path, string_list *entries, struct text *error);

// Removes a file, or a folder and all in it. Links are removed, never followed.
void folder_remove(const char *path);

// The path of something that ships with vmfuzz, in lib/vmfuzz of the build or the installation.
// The caller frees it. The environment variable VMFUZZ_RESOURCES overrides the folder.
char *resource_path(const char *name);
