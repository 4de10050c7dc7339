// The text of an exported program: a generated table between the parts in guest/.
#pragma once

#include "export/layout.h"

struct exhibit {
    const struct finding *finding;
    const struct witness *witness;
    struct recording recording;
    struct layout layout;
};

bool source_write(const struct exhibit *exhibit, struct text *out, struct text *error);
