// Writes and spoils ELF files. `wide` chooses ELF64 over ELF32.
#pragma once

#include "trace/recipe.h"

// The segments of the image `default`.
enum {
    IMAGE_DEFAULT_SEGMENTS = 2,
};
extern const struct recipe_header image_default[IMAGE_DEFAULT_SEGMENTS];

// Replaces `image` with an executable that has the recipe's headers. Apart from the ELF headers no
// byte is zero, and bytes differ from place to place, so a loader that copies the wrong ones shows.
// `pattern` starts empty, and keeps the filling of files from one call to the next.
void image_generate(struct text *image, const struct recipe *recipe, bool wide,
                    struct text *pattern);

// Applies the recipe's overrides, in order, but those that shorten the file last. Fields are found
// where they lay before any override; one that lies outside the file is passed over.
void image_override(struct text *image, const struct recipe *recipe);

// Whether the file claims to be a static RISC-V executable. The error starts with `name`.
bool image_is_executable(const struct text *image, const char *name, struct text *error);
