// The names that people see for the numbered address spaces of interface/kernel.h. Freestanding.
#pragma once

#include "interface/kernel.h"

struct space_label {
    char text[8];
};

// "p3" or "t0", for a number below SPACE_LIMIT. `space_label(3).text` is valid until the end of
// the statement.
struct space_label space_label(unsigned space);

// The number of the space that has this label.
unsigned space_from_label(const char *text);
