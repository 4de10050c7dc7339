// Runs a command under bubblewrap, with no network, no home folder and little to write.
#pragma once

#include "base/file.h"

// False, with the reason, if bubblewrap is missing or may not make its namespaces here.
bool confinement_works(struct text *reason);

// Appends the words to put before a command. It can then read the system's folders, vmfuzz and
// `readable`, and write only `writable` and a private /tmp. All paths are absolute.
void confinement_add_words(const string_list *readable, const char *writable, string_list *words);
