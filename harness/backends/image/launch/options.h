// QEMU's command line.
#pragma once

#include "backends/image/launch/launch.h"

// Fills in the machine and its files from a record (see guard.h). The paths are absolute, and have
// not been checked. It fails if the command asks for what the machine cannot be.
bool options_read_record(const struct text *record, struct launch *launch, struct text *error);

// The value of a key in a list such as "file=a,id=b", which the caller frees; or NULL. The empty
// key gives a first item that has no key.
char *options_value(const char *list, const char *key);

// Whether the value of the key is one of QEMU's words for yes; `usual` if the key is absent.
bool options_flag(const char *list, const char *key, bool usual);
