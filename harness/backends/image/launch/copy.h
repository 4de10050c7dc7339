// Keeps the copy of a user's tree such that a build in it makes what a clean build would.
#pragma once

#include "backends/image/launch/entry.h"

// Replaces the copy, all that was built in it, and the notes.
bool copy_afresh(const struct entry *entry, const char *folder, struct text *error);

// Whether these changes can be left to make. Only sources can: Makefiles seldom say what depends
// on a flag, a script or a linker's input.
bool copy_can_update(const string_list *changed);

// Copies the changed files, and touches the sources that include them.
bool copy_update(const struct entry *entry, const char *folder, const string_list *changed,
                 struct text *error);

// Removes the folder from each path of a compiler or of QEMU in the copy's Makefiles and scripts,
// so that they are looked up in PATH.
bool copy_unpin_tools(const struct entry *entry, struct text *error);
