// The report's drawings, as inline SVG.
#pragma once

#include "base/text.h"

#include <jansson.h>

// Edges reached over time, with a line for each run of a history.
void figure_coverage(struct text *out, const json_t *history);

// The walks of a finding's record, from each space through its tables to a frame.
void figure_walks(struct text *out, const json_t *record);

// The pages after each of the finding's steps, if it has those.
void figure_steps(struct text *out, const json_t *record);
