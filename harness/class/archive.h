// Submissions that come as a zip or tar file.
#pragma once

#include "base/text.h"

// The length of the name without its suffix, or 0 if that is no archive's.
size_t archive_stem(const char *name);

// Replaces the folder with the archive's contents. It refuses one that is huge, or that would
// write outside the folder.
bool archive_unpack(const char *path, const char *folder, struct text *error);
