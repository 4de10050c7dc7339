// The image back end: a kernel's real image on an emulated CPU, with vmfuzz as its user mode.
#pragma once

#include "base/text.h"
#include "interface/backend.h"

// `path` is from description_make. NULL with an error if it cannot be read.
struct backend *image_backend_open(const char *path, enum watching watching, struct text *error);
