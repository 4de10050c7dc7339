// The real image's opinion of a finding. On the host, vmfuzz plays parts of a tree, and on either
// back end it makes up the shortages; a finding that needs such help is none.
#pragma once

#include "campaign/behind.h"
#include "campaign/builds.h"

enum opinion_kind {
    OPINION_NONE,      // the image was not asked, or could not tell
    OPINION_CONFIRMED, // it shows the finding
    OPINION_REFUTED,   // it ran the trace, with every moment that matters, and does not
};

// All zeroes is one that was not sought.
struct opinion {
    enum opinion_kind kind;
    struct text reason; // why it is not confirmed: what differed, or what was in the way

    // The image's own finding in the trace, which is another if the first is refuted.
    bool has_finding;
    struct finding finding;
    struct trace trace;
};

// The finding is that of the trace on the open back end, under this request. Afterwards the image
// may be open in its place.
void opinion_seek(struct builds *builds, const struct trace *trace,
                  const struct run_request *request, const struct finding *finding,
                  struct opinion *opinion);

// Whether two findings of one trace, on different back ends, are the same.
bool opinion_agrees(const struct finding *a, const struct finding *b);

void opinion_free(struct opinion *opinion);
