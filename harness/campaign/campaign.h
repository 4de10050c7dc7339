// The supervisor of a campaign. It runs no case itself: workers fuzz, and new processes confirm.
#pragma once

#include "base/file.h"
#include "campaign/engine.h"
#include "report/known.h"
#include "report/provenance.h"

struct campaign_request {
    const char *folder;
    struct kernel_choice kernel;
    bool any_kernel; // it may retire the findings of another
    struct machine_options machine;
    const string_list *images; // paths of the user's programs
    const known_list *known;

    double seconds; // 0 for no limit
    uint64_t cases; // likewise
    bool first;     // stop at the first finding that is not known

    unsigned jobs;
    enum engine engine;
    uint64_t seed;
    bool shipped_seeds;
    bool quiet; // print no findings on standard output
};

// Runs until a limit or a signal to stop, and returns the summary (summary.h). It has the field
// "error" if the campaign could not start, or could not do its work.
json_t *campaign_run(const struct campaign_request *request);
