// Looks behind findings: the run tolerates the harm of each, and goes on to the next.
#pragma once

#include "run/run.h"

enum {
    TOLERANCE_LIMIT = 6
};

// The findings that a run is to pass over. All zeroes is none.
struct tolerance {
    size_t count;
    uint64_t signatures[TOLERANCE_LIMIT];
    struct {
        enum rule rule;
        char function[NAME_LIMIT];
    } findings[TOLERANCE_LIMIT];
};

static inline struct run_request behind_request(struct run_request request,
                                                const struct tolerance *tolerance)
{
    request.tolerated = tolerance->signatures;
    request.tolerated_count = tolerance->count;
    return request;
}

typedef bool behind_test(const void *context, const struct finding *finding);

// Such a test, whose context is a finding.
bool behind_has_rule_of(const void *wanted, const struct finding *finding);

// `result` is that of a run of this request, which describes and tolerates nothing. Returns whether
// its finding, or one behind that, is `wanted`. If so, `result` has that one and `tolerance` what
// stands in front of it. If not, the result stays and the tolerance is empty.
bool behind_seek(struct runner *runner, const struct trace *trace,
                 const struct run_request *request, behind_test *wanted, const void *context,
                 struct tolerance *tolerance, struct run_result *result);
