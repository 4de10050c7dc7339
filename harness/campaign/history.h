// All the runs in a campaign's folder as one summary.
#pragma once

#include "base/text.h"

#include <jansson.h>

// Returns a summary (report/summary.h) with counts added up and the findings whose traces are still
// in the folder, or NULL. Its "runs" are the single summaries, each with an "offset": when it
// began, on a clock that stands still while no run is going on. "seconds" is by that clock too.
json_t *history_load(const char *folder, struct text *error);
