// Ranks the functions that may hold the cause of a finding. Each sign of guilt has a weight, and
// docs/faults.md says how the weights were chosen.
#include "check/symbols.h"
#include "run/spectrum.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum sign {
    SIGN_NAMED,      // the finding is named after it
    SIGN_HARMS,      // it did the harm, or is the nearest caller of that which is no helper
    SIGN_BELOW_HARM, // it is such a helper
    SIGN_ABOVE_HARM, // it led there; the nearer, the more
    SIGN_IN_HISTORY, // likewise for the other clues, and for earlier stores to the entry
    SIGN_BELOW_HISTORY,
    SIGN_ABOVE_HISTORY,
    SIGN_IN_RACE,
    SIGN_MEETS_SHORTAGE, // the allocation that failed is on its way; the nearer, the more
    SIGN_TELLS_NEAR,     // the best spectrum_score of its ways, against neighbours
    SIGN_TELLS_FAR,      // and against unrelated traces
    SIGN_TELLS_BEST,     // no other function's ways tell much better
    SIGN_ALWAYS_RUNS,    // the share of the failing runs that entered it
    SIGN_IN_LAST_STEP,
    SIGN_LONG,  // the logarithm of how many ways it took
    SIGN_HELPS, // it is one of the kernel's helpers
    SIGN_COUNT
};

static const double weights[SIGN_COUNT] = {
    [SIGN_NAMED] = 2.3,         [SIGN_HARMS] = -0.5,        [SIGN_BELOW_HARM] = 1.7,
    [SIGN_ABOVE_HARM] = 0.4,    [SIGN_IN_HISTORY] = 0.8,    [SIGN_BELOW_HISTORY] = 0.8,
    [SIGN_ABOVE_HISTORY] = 0.7, [SIGN_IN_RACE] = 2.5,       [SIGN_MEETS_SHORTAGE] = 1.2,
    [SIGN_TELLS_NEAR] = 1.1,    [SIGN_TELLS_FAR] = 1.8,     [SIGN_TELLS_BEST] = 1.7,
    [SIGN_ALWAYS_RUNS] = -2.4,  [SIGN_IN_LAST_STEP] = -0.4, [SIGN_LONG] = 0.2,
    [SIGN_HELPS] = -0.9,
};

static const double NEARLY = 0.02;

struct candidate {
    struct place place; // the line that speaks most against it
    double line_weight;
    double signs[SIGN_COUNT];
    unsigned way_count;
    double score;
};

struct inquiry {
    struct checker *checker;
    VECTOR(struct candidate) candidates;
};

// Makes the sign at least this strong. A line of a greater `weight` takes the place of the last.
static struct candidate *accuse(struct inquiry *inquiry, const struct place *place, enum sign sign,
                                double strength, double weight)
{
    struct candidate *found = NULL;
    VECTOR_EACH(candidate, &inquiry->candidates)
        found = strcmp(candidate->place.function, place->function) == 0 ? candidate : found;
    if (!found)
        *(found = VECTOR_PUSH(&inquiry->candidates)) =
            (struct candidate){*place, .line_weight = weight};
    if (weight > found->line_weight) {
        found->place = *place;
        found->line_weight = weight;
    }
    found->signs[sign] = MAXIMUM(found->signs[sign], strength);
    found->signs[SIGN_HELPS] = verdict_is_helper(inquiry->checker, place);
    return found;
}

// `first` is SIGN_HARMS or SIGN_IN_HISTORY, and the two signs after it are for the other calls.
static void follow_clue(struct inquiry *inquiry, site_t site, enum sign first)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(inquiry->checker->symbols, site, places), own = 0;
    while (own + 1 < count && verdict_is_helper(inquiry->checker, &places[own]))
        own++;
    for (size_t i = 0; i < count; i++)
        accuse(inquiry, &places[i],
               i == own  ? first
               : i < own ? first + 1
                         : first + 2,
               i <= own ? 1 : 1.0 / (double)(i - own), first == SIGN_HARMS ? 3 : 1.5);
}

static void follow_way_to(struct inquiry *inquiry, site_t site, enum sign sign)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(inquiry->checker->symbols, site, places), distance = 1;
    for (size_t i = 0; i < count; i++) {
        if (race_is_lock_code(places[i].file))
            continue;
        accuse(inquiry, &places[i], sign, 1.0 / (double)distance, 2);
        distance += !verdict_is_helper(inquiry->checker, &places[i]);
    }
}

// Each store that the entry at the end of the walk has had since its table was made.
static void follow_entry(struct inquiry *inquiry, const struct picture_walk *walk)
{
    struct machine *machine = inquiry->checker->machine;
    const struct picture_entry *entry = &walk->entries[walk->depth - 1];
    const struct frame *frame = ram_frame(&machine->ram, entry->table);
    size_t offset = (size_t)entry->index * machine->geometry->entry_bytes;
    for (uint32_t number = frame ? frame->last_store : 0; number;) {
        const struct store_record *record = &machine->journal.stores.items[number - 1];
        if (offset - record->offset < record->length && record->length == FRAME_SIZE)
            return;
        if (offset - record->offset < record->length)
            follow_clue(inquiry, record->site, SIGN_IN_HISTORY);
        number = record->earlier;
    }
}

static void follow_evidence(struct inquiry *inquiry, const struct circumstances *circumstances,
                            const struct finding *finding)
{
    const struct evidence *evidence = &inquiry->checker->evidence;
    follow_clue(inquiry, evidence->blame, SIGN_HARMS);
    for (unsigned i = 0; i < evidence->clue_count; i++)
        if (evidence->clues[i].site != evidence->blame)
            follow_clue(inquiry, evidence->clues[i].site, SIGN_IN_HISTORY);
    for (unsigned i = 0; i < evidence->walk_count; i++)
        if (evidence->walks[i].depth)
            follow_entry(inquiry, &evidence->walks[i]);
    for (unsigned hart = 0; hart < HART_LIMIT && finding->needs_race; hart++) {
        const struct race *race = &circumstances->races[hart];
        const site_t sites[] = {race->pause, race->own, race->other, race->across};
        for (size_t i = 0; i < COUNT_OF(sites); i++)
            follow_way_to(inquiry, sites[i], SIGN_IN_RACE);
    }
    if (finding->needs_shortage)
        follow_way_to(inquiry, circumstances->last_failure, SIGN_MEETS_SHORTAGE);
}

static void name_the_named(struct inquiry *inquiry, const struct finding *finding)
{
    struct place place;
    VECTOR_EACH(candidate, &inquiry->candidates) {
        if (strcmp(candidate->place.function, finding->function) == 0) {
            candidate->signs[SIGN_NAMED] = 1;
            return;
        }
    }
    if (symbols_definition(inquiry->checker->symbols, finding->function, &place))
        accuse(inquiry, &place, SIGN_NAMED, 1, 0);
}

static void weigh_way(struct inquiry *inquiry, const struct spectrum *spectrum,
                      const struct way *way)
{
    struct place places[PLACE_LIMIT];
    double near = spectrum_score(spectrum, way, true), far = spectrum_score(spectrum, way, false);
    if (!symbols_places(inquiry->checker->symbols, way->site, places))
        return;
    // The line of a way that tells very well says more than that of a clue further down.
    struct candidate *candidate = accuse(inquiry, places, SIGN_TELLS_NEAR, near, near + far);
    accuse(inquiry, places, SIGN_TELLS_FAR, far, 0);
    accuse(inquiry, places, SIGN_ALWAYS_RUNS, (double)way->failing / spectrum->failing, 0);
    accuse(inquiry, places, SIGN_IN_LAST_STEP, way->in_last_step, 0);
    candidate->signs[SIGN_LONG] = log(1 + ++candidate->way_count);
}

static double telling_of(const struct candidate *candidate)
{
    return candidate->signs[SIGN_TELLS_NEAR] + candidate->signs[SIGN_TELLS_FAR];
}

static int by_guilt(const void *a, const void *b)
{
    const struct candidate *first = a, *second = b;
    return (first->score < second->score) - (first->score > second->score)
               ?: strcmp(first->place.function, second->place.function);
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

static void rank(struct inquiry *inquiry, struct finding *finding)
{
    double best = 0;
    VECTOR_EACH(candidate, &inquiry->candidates)
        best = MAXIMUM(best, telling_of(candidate));
    VECTOR_EACH(candidate, &inquiry->candidates) {
        candidate->signs[SIGN_TELLS_BEST] = best > 0 && telling_of(candidate) > best - NEARLY;
        for (enum sign sign = 0; sign < SIGN_COUNT; sign++)
            candidate->score += weights[sign] * candidate->signs[sign];
    }
    if (inquiry->candidates.count)
        qsort(inquiry->candidates.items, inquiry->candidates.count, sizeof(struct candidate),
              by_guilt);
    finding->suspect_count = 0;
    VECTOR_EACH(candidate, &inquiry->candidates) {
        if (finding->suspect_count == SUSPECT_LIMIT || verdict_only_prints(&candidate->place))
            continue;
        struct clue *suspect = &finding->suspects[finding->suspect_count++];
        suspect->line = candidate->place.line;
        snprintf(suspect->function, sizeof suspect->function, "%s", candidate->place.function);
        snprintf(suspect->file, sizeof suspect->file, "%s", candidate->place.file);
    }
}

void run_find_suspects(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, struct finding *finding)
{
    struct inquiry inquiry = {.checker = &runner->checker};
    struct run_result result = {0};
    struct spectrum spectrum;
    // The machine is then as the finding describes it, unless that is the boot's.
    if (run_trace(runner, trace, request, &result) == VERDICT_FINDING &&
        runner->checker.evidence.found) {
        struct circumstances circumstances = tolerance_circumstances(runner);
        follow_evidence(&inquiry, &circumstances, finding);
    }
    for (const struct clue *clue = finding->clues;
         !result.steps && !runner->checker.evidence.found &&
         clue < finding->clues + finding->clue_count;
         clue++)
        accuse(&inquiry, &(struct place){clue->function, clue->file, .line = clue->line},
               clue == finding->clues ? SIGN_HARMS : SIGN_IN_HISTORY, 1, 1);
    spectrum_measure(&spectrum, runner, trace, request, finding);
    VECTOR_EACH(way, &spectrum.ways)
        weigh_way(&inquiry, &spectrum, way);
    name_the_named(&inquiry, finding);
    rank(&inquiry, finding);
    log_signs(&inquiry);
    spectrum_free(&spectrum);
    VECTOR_FREE(&inquiry.candidates);
    text_free(&result.error);
}
