// Tells when two findings are symptoms of one bug. It takes evidence: a wrong guess would hide a
// second bug behind the first.
#pragma once

#include "campaign/behind.h"

#include <jansson.h>

// Runs slight variations of a shrunk trace on the open kernel, and returns the names of the other
// findings among them that probably have its cause. Among the names are phrases for circumstances
// that point to one cause. All go into its record as "kin". What is tolerated in front of the
// finding would show in every variation, so it is tolerated in those too.
json_t *cause_find_kin(struct runner *runner, const struct trace *trace,
                       const struct finding *finding, const struct tolerance *tolerance);

// Copies a trace with its concurrent steps one after another, each group starting with its step
// number `turn`. Returns false if no group has that many, or there is none.
bool cause_make_serial(struct trace *serial, const struct trace *trace, unsigned turn);

// Whether the findings of two records probably have one cause.
bool cause_is_shared(const json_t *a, const json_t *b);

// Adds a name to the kin, and frees the string.
void cause_add_kin(json_t *kin, char *name);
