// The search for the cause of a finding. Each file of this folder gathers signs of guilt against
// the kernel's functions, and rank.c weighs them.
#pragma once

#include "base/sources.h"
#include "check/symbols.h"
#include "machine/ways.h"
#include "run/runner.h"

enum sign {
    // From history.c.
    SIGN_NAMED,          // the finding is named after it
    SIGN_HELPS_HARM,     // it is a helper, and did the harm for its caller
    SIGN_IN_HISTORY,     // it was under way at the harm, at another clue or at a store to the entry
    SIGN_IN_RACE,        // or when one hart cut in on another
    SIGN_MEETS_SHORTAGE, // or when an allocation failed

    // From spectrum.c. The first four are 1 for the function of which they are most true.
    SIGN_TELLS_NEAR, // one of its ways tells failing runs from their passing neighbours
    SIGN_TELLS_FAR,  // or from unrelated runs
    SIGN_RUNS_NEAR,  // likewise for the mere fact that it runs
    SIGN_RUNS_FAR,
    SIGN_IN_LAST_STEP,

    // From repair.c.
    SIGN_AVERTS,  // the trace passes if one of its conditions never has a certain outcome
    SIGN_REPAIRS, // and so do the failing neighbours, while the passing ones still pass

    // From reading.c.
    SIGN_NAME_FITS,    // its name has a word that goes with the rule
    SIGN_BODY_FITS,    // the logarithm of how many of its lines have one
    SIGN_FILE_FITS,    // so has the name of its file
    SIGN_CALLS_NAMED,  // it calls the function that the finding is named after
    SIGN_BESIDE_NAMED, // the two are in one file
    SIGN_IN_HEADER,
    SIGN_COUNT
};

// How much a line says against its function. The suspect is shown with the weightiest.
enum line_weight {
    LINE_RUNS,
    LINE_AVERTS,
    LINE_IN_HISTORY,
    LINE_ON_THE_WAY,
    LINE_HARMS,
    LINE_REPAIRS,
};

struct candidate {
    struct place place;
    double line_weight;
    double signs[SIGN_COUNT];
    double score;
    VECTOR(struct way) outcomes; // that its conditions have in the trace
};

typedef VECTOR(struct trace) trace_list;

struct inquiry {
    struct runner *runner;
    struct ways *ways;
    const struct trace *trace;
    const struct finding *finding;
    bool is_from_boot;
    struct run_request request;  // for other traces: it describes nothing, and gives up soon
    trace_list passing, failing; // some of those that have been run
    VECTOR(struct candidate) candidates;
};

// Makes the sign at least this strong. The result is valid until the next call.
struct candidate *inquiry_accuse(struct inquiry *inquiry, const struct place *place, enum sign sign,
                                 double strength, double line_weight);

// Like run_trace, but a finding of the boot's does not keep the trace from passing.
enum verdict inquiry_run(struct inquiry *inquiry, const struct trace *trace,
                         const struct run_request *request, struct run_result *result);

// Runs the trace under the request, which describes it, and follows the evidence back.
void history_accuse(struct inquiry *inquiry, const struct run_request *request);
// Runs neighbours of the trace, and compares the ways of those that fail and those that pass.
void spectrum_accuse(struct inquiry *inquiry);
// Reads the candidates' source.
void reading_accuse(struct inquiry *inquiry, struct sources *sources);
// Turns round one condition after another, those of the first candidates first.
void repair_accuse(struct inquiry *inquiry);
