// What the workers have counted, as fields of the summary (report/summary.h).
#pragma once

#include "campaign/shared_memory.h"

#include <jansson.h>

// Sets the fields that the workers count.
void counts_summarize(json_t *summary, const struct shared_memory *shared);

// Adds a point to "timeline" if one is due. However long the run, it keeps a few hundred.
void counts_add_point(json_t *summary, double seconds, const struct shared_memory *shared,
                      bool last);
