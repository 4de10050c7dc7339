// Findings in SARIF 2.1.0, which GitHub shows beside the lines of a pull request.
#pragma once

#include <jansson.h>

// From the summary of a campaign or a replay. Paths count from the kernel's folder.
json_t *sarif_create(const json_t *summary, const char *version);
