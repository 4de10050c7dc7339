// Tells what vmfuzz does not exercise in an image, and how a binding file could change that.
#pragma once

#include "base/text.h"

struct image;

// Replaces both with lines for people.
void omissions_tell(const struct image *image, struct text *unchecked, struct text *advice);
