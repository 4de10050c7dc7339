// Ranks the functions that may hold the cause of a finding. Each sign of guilt has a weight, and
// docs/faults.md says how the weights were chosen.
#include "run/suspects/inquiry.h"

#include <stdio.h>
#include <string.h>

static const double weights[SIGN_COUNT] = {
    [SIGN_NAMED] = 1.1,         [SIGN_HELPS_HARM] = 0.9,     [SIGN_IN_HISTORY] = 0.5,
    [SIGN_IN_RACE] = 2.1,       [SIGN_MEETS_SHORTAGE] = 1.9, [SIGN_TELLS_NEAR] = 1.6,
    [SIGN_TELLS_FAR] = 1.6,     [SIGN_RUNS_NEAR] = 1.3,      [SIGN_RUNS_FAR] = 1,
    [SIGN_IN_LAST_STEP] = -0.8, [SIGN_AVERTS] = 0.6,         [SIGN_REPAIRS] = 1.8,
    [SIGN_NAME_FITS] = 1.1,     [SIGN_BODY_FITS] = 1.2,      [SIGN_FILE_FITS] = -0.1,
    [SIGN_CALLS_NAMED] = 0.9,   [SIGN_BESIDE_NAMED] = 0.7,   [SIGN_IN_HEADER] = -1.1,
};

static const double PATIENCE = 0.02;

struct candidate *inquiry_accuse(struct inquiry *inquiry, const struct place *place, enum sign sign,
                                 double strength, double line_weight)
{
    struct candidate *found = NULL;
    VECTOR_EACH(candidate, &inquiry->candidates)
        found = strcmp(candidate->place.function, place->function) == 0 ? candidate : found;
    if (!found)
        *(found = VECTOR_PUSH(&inquiry->candidates)) =
            (struct candidate){*place, .line_weight = line_weight};
    if (line_weight > found->line_weight) {
        found->place = *place;
        found->line_weight = line_weight;
    }
    found->place.first_line = found->place.first_line ?: place->first_line;
    found->signs[sign] = MAXIMUM(found->signs[sign], strength);
    return found;
}

enum verdict inquiry_run(struct inquiry *inquiry, const struct trace *trace,
                         const struct run_request *request, struct run_result *result)
{
    struct runner *runner = inquiry->runner;
    if (run_trace(runner, trace, request, result) == VERDICT_FINDING &&
        !runner->checker.evidence.found)
        result->verdict = VERDICT_PASSED;
    return result->verdict;
}

static int by_guilt(const void *a, const void *b)
{
    const struct candidate *first = a, *second = b;
    return (first->score < second->score) - (first->score > second->score)
               ?: strcmp(first->place.function, second->place.function);
}

static void rank(struct inquiry *inquiry)
{
    VECTOR_EACH(candidate, &inquiry->candidates) {
        candidate->score = 0;
        for (enum sign sign = 0; sign < SIGN_COUNT; sign++)
            candidate->score += weights[sign] * candidate->signs[sign];
    }
    if (inquiry->candidates.count)
        qsort(inquiry->candidates.items, inquiry->candidates.count, sizeof(struct candidate),
              by_guilt);
}

// For ci/faults/weigh.py.
static void log_signs(const struct inquiry *inquiry)
{
    const char *path = getenv("VMFUZZ_SIGNS");
    FILE *log = path ? fopen(path, "w") : NULL;
    if (!log)
        return;
    VECTOR_EACH(candidate, &inquiry->candidates) {
        fputs(candidate->place.function, log);
        for (enum sign sign = 0; sign < SIGN_COUNT; sign++)
            fprintf(log, " %.3f", candidate->signs[sign]);
        fputc('\n', log);
    }
    fclose(log);
}

static void name_suspects(const struct inquiry *inquiry, struct finding *finding)
{
    finding->suspect_count = 0;
    VECTOR_EACH(candidate, &inquiry->candidates) {
        if (finding->suspect_count == SUSPECT_LIMIT || verdict_only_prints(&candidate->place) ||
            verdict_is_glue(&candidate->place))
            continue;
        struct clue *suspect = &finding->suspects[finding->suspect_count++];
        suspect->label = candidate->signs[SIGN_REPAIRS]
                             ? "the steps pass if a condition here comes out the other way"
                             : NULL;
        suspect->line = candidate->place.line;
        snprintf(suspect->function, sizeof suspect->function, "%s", candidate->place.function);
        snprintf(suspect->file, sizeof suspect->file, "%s", candidate->place.file);
    }
}

static void free_traces(trace_list *list)
{
    VECTOR_EACH(trace, list)
        trace_free(trace);
    VECTOR_FREE(list);
}

void run_find_suspects(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, const char *folder,
                       struct finding *finding)
{
    struct inquiry inquiry = {.runner = runner,
                              .trace = trace,
                              .finding = finding,
                              .request = {.patience = PATIENCE,
                                          .tolerated = request->tolerated,
                                          .tolerated_count = request->tolerated_count}};
    struct sources sources;
    sources_open(&sources, folder);
    history_accuse(&inquiry, request);
    inquiry.request.options = runner->profile.options;
    inquiry.ways = runner->backend->methods->watch_ways(runner->backend, true);
    spectrum_accuse(&inquiry);
    reading_accuse(&inquiry, &sources);
    rank(&inquiry);
    repair_accuse(&inquiry);
    rank(&inquiry);
    runner->backend->methods->watch_ways(runner->backend, false);
    log_signs(&inquiry);
    name_suspects(&inquiry, finding);
    VECTOR_EACH(candidate, &inquiry.candidates)
        VECTOR_FREE(&candidate->outcomes);
    VECTOR_FREE(&inquiry.candidates);
    free_traces(&inquiry.passing);
    free_traces(&inquiry.failing);
    sources_close(&sources);
}
