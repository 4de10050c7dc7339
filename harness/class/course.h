// Runs a campaign for each submission of a class, several at once.
#pragma once

#include "base/file.h"

#include <jansson.h>

struct course_request {
    const char *folder, *out;
    const char *program; // vmfuzz, or a wrapper that confines it in its own way
    bool is_wrapper;
    const string_list *options;  // for each `vmfuzz fuzz`
    const string_list *readable; // the real paths that those name
    unsigned jobs;
    double limit; // seconds for one submission, with its builds
    long only;    // the number of the one submission to run, with all the jobs; or -1
};

// Returns {"campaigns", "confined"}, or NULL with an error. A row is the summary of a campaign,
// with "name". A submission that has not changed since a run with the same options keeps its row.
json_t *course_run(const struct course_request *request, struct text *error);
