// The results.json of a Gradescope autograder.
#pragma once

#include <jansson.h>

// A test of one point for each family of rules. A run without a verdict earns none.
json_t *gradescope_create(const json_t *summary);
