// The summary of a run: the object that `fuzz --json` prints and that the folder keeps.
// docs/campaigns.md lists its fields.
#pragma once

#include "base/text.h"
#include "interface/kernel.h"

#include <jansson.h>

// Sets the fields "detected", "unchecked" and "lacking".
void summary_add_profile(json_t *summary, const struct kernel_profile *profile);

// Says the first two on standard error.
void summary_introduce(const struct kernel_profile *profile);

// One line for each thing that was not checked, or checked worse. It serves replays too.
void summary_print_gaps(const json_t *summary, struct text *out);

void summary_print(const json_t *summary, struct text *out);
