// The summary of a run: the object that `fuzz --json` prints and that the folder keeps.
// docs/commands.md lists its fields.
#pragma once

#include "base/text.h"
#include "interface/kernel.h"

#include <jansson.h>

// The reason, among those in "abandoned", that says nothing against the kernel or vmfuzz.
#define SUMMARY_CUT_SHORT "a big case was cut short, and its later steps did not run"

// Sets the fields "detected", "unchecked" and "lacking", and if they apply, "has_own_calls" and
// "binding_advice".
void summary_add_profile(json_t *summary, const struct kernel_profile *profile);

// Says the first two on standard error. `where` may be empty, or such as " on the image".
void summary_introduce(const json_t *summary, const char *where);

// Whether "lacking" has the operation.
bool summary_lacks(const json_t *summary, const char *operation);

// Sets "verdict". Without findings it is "clean", unless there is a `reason` to doubt that.
void summary_set_verdict(json_t *summary, const char *reason);
bool summary_is_inconclusive(const json_t *summary);

// Why it failed or is inconclusive; empty if it is neither.
const char *summary_trouble(const json_t *summary);

// One line for each suspicion that the image has cleared.
void summary_print_refuted(const json_t *summary, struct text *out);

// One line for each thing that was not checked, or checked worse. It serves replays too.
void summary_print_gaps(const json_t *summary, struct text *out);
void summary_print_unjudged(const json_t *summary, struct text *out); // a part of that

// The end of a campaign: with all its counts, or so that it fits a small screen.
void summary_print(const json_t *summary, struct text *out);
void summary_print_brief(const json_t *summary, struct text *out);
