// The `option` lines of a trace.
#pragma once

#include "trace/scan.h"
#include "trace/trace.h"

// Sets the option `name`. Both words lie in the scanner's current line.
bool options_parse(struct scanner *scanner, struct word name, struct word value,
                   struct machine_options *options);

// Appends a line for each option that is chosen.
void options_print(const struct machine_options *options, struct text *out);

bool options_equal(const struct machine_options *a, const struct machine_options *b);
