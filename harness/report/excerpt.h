// Lines of the kernel's source, for a finding to show.
#pragma once

#include <jansson.h>

// Gives each of the record's clues and suspects the field "source": its line and the one before,
// each with "number" and "text". "path" says where the file lies within `folder`. Only files in
// that folder are read, or for NULL those of the built-in core.
void excerpt_add_all(json_t *record, const char *folder);
