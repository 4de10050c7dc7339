// JUnit XML, for CI systems and autograders.
#pragma once

#include "base/text.h"

#include <jansson.h>

enum junit_result {
    JUNIT_PASSED,
    JUNIT_FAILED,
    JUNIT_ERROR,
    JUNIT_SKIPPED,
    JUNIT_RESULT_COUNT
};

// Zero it, then name the suite.
struct junit {
    const char *suite;
    unsigned counts[JUNIT_RESULT_COUNT];
    struct text cases;
};

// The message's first line becomes the summary. A pass has no message.
void junit_add(struct junit *junit, const char *name, enum junit_result result,
               const char *message);

// A failure, or a skipped case if the finding is known.
void junit_add_finding(struct junit *junit, const char *name, const json_t *record);

// Writes the file, unless `path` is NULL, and releases the cases.
bool junit_finish(struct junit *junit, const char *path, double seconds, struct text *error);
