#include "check/verdict.h"

#include "base/file.h"
#include "base/random.h"
#include "check/symbols.h"
#include "trace/trace.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

typedef bool place_test(struct checker *checker, const struct place *place);

bool verdict_only_prints(const struct place *place)
{
    static const char *const names[] = {"printf", "printk", "printint", "printptr",
                                        "putc",   "puts",   "panic"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strstr(place->function, names[i]))
            return true;
    return false;
}

bool verdict_is_glue(const struct place *place)
{
    return strcmp(place->file, "port.c") == 0 || strcmp(place->file, "port.cpp") == 0;
}

bool verdict_is_helper(struct checker *checker, const struct place *place)
{
    if (file_has_suffix(place->file, ".h") || place->only_fetches || verdict_only_prints(place))
        return true;
    const char *list = checker->profile->helpers ? checker->profile->helpers : "";
    size_t length = strlen(place->function);
    for (const char *found = list; (found = strstr(found, place->function)); found += length)
        if ((found == list || found[-1] == ' ') && (found[length] == ' ' || !found[length]))
            return true;
    return false;
}

static bool is_lock_code(struct checker *checker, const struct place *place)
{
    (void)checker;
    return race_is_lock_code(place->file);
}

static bool is_plumbing(struct checker *checker, const struct place *place)
{
    return is_lock_code(checker, place) || file_has_suffix(place->file, ".h") ||
           strncmp(place->function, "mem", strlen("mem")) == 0;
}

// The index of the innermost place that is not `passed_over`; if all are, of the outermost. A
// port's own code comes last.
static size_t first_other(struct checker *checker, const struct place *places, size_t count,
                          place_test *passed_over)
{
    size_t last = 0;
    for (size_t i = 0; i < count; i++) {
        if (verdict_is_glue(&places[i]))
            continue;
        if (!passed_over(checker, &places[i]))
            return i;
        last = i;
    }
    return last;
}

static const char *function_at(struct checker *checker, site_t site, place_test *passed_over,
                               const char *fallback)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(checker->symbols, site, places);
    return count ? places[first_other(checker, places, count, passed_over)].function : fallback;
}

// The innermost function that is on the way to every one of the sites, which end with 0.
static const char *common_function(struct checker *checker, const site_t *sites_seen, size_t limit,
                                   place_test *passed_over, const char *fallback)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(checker->symbols, sites_seen[0], places), index = 0;
    for (size_t i = 1; i < limit && sites_seen[i]; i++)
        index = MAXIMUM(index, symbols_fork(checker->symbols, places, count, sites_seen[i]));
    return index < count
               ? places[index + first_other(checker, places + index, count - index, passed_over)]
                     .function
               : fallback;
}

static bool is_about_locks(struct checker *checker)
{
    return checker->evidence.rule == RULE_LOCK_MISUSE || checker->evidence.rule == RULE_DEADLOCK;
}

static const char *default_function(struct checker *checker,
                                    const struct circumstances *circumstances)
{
    if (checker->evidence.function || circumstances->function)
        return checker->evidence.function ? checker->evidence.function : circumstances->function;
    return checker_function(checker, circumstances->operation);
}

static void add_place(struct finding *finding, const char *label, const struct place *place)
{
    if (finding->clue_count == CLUE_LIMIT)
        return;
    struct clue *clue = &finding->clues[finding->clue_count++];
    clue->label = label;
    clue->line = place->line;
    snprintf(clue->function, sizeof clue->function, "%s", place->function);
    snprintf(clue->file, sizeof clue->file, "%s", place->file);
}

static void add_clue(struct checker *checker, struct finding *finding, const char *label,
                     site_t site, place_test *passed_over)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(checker->symbols, site, places);
    if (count)
        add_place(finding, label, &places[first_other(checker, places, count, passed_over)]);
}

// Where a kernel stops, the very line matters, and so does the way there.
static void add_stack(struct checker *checker, struct finding *finding, const char *label,
                      site_t site)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(checker->symbols, site, places),
           guilty = first_other(checker, places, count, verdict_is_helper);
    for (size_t i = 0; i < count && i <= guilty + 1; i++)
        if (i == 0 || i >= guilty)
            add_place(finding, i ? "called from" : label, &places[i]);
}

static void add_race(struct checker *checker, struct finding *finding, const struct race *race)
{
    size_t used = strlen(finding->detail);
    snprintf(finding->detail + used, sizeof finding->detail - used,
             "it takes a race: hart %u is switched out, and another runs\n", race->paused_hart);
    const char *own =
        race->own_came_first
            ? (race->own_writes ? "one hart wrote in" : "one hart read in")
            : (race->own_writes ? "the first then wrote in" : "the first then read in");
    if (race->own_came_first)
        add_clue(checker, finding, own, race->own, is_plumbing);
    add_clue(checker, finding, "switched out in", race->pause, is_lock_code);
    add_clue(checker, finding, race->other_writes ? "another wrote in" : "another read in",
             race->other, is_plumbing);
    if (!race->own_came_first)
        add_clue(checker, finding, own, race->own, is_plumbing);
}

// Best is a race in the very function where the harm showed. It has no pause if there is none.
static const struct race *likeliest_race(struct checker *checker,
                                         const struct circumstances *circumstances)
{
    const char *harmed = function_at(checker, checker->evidence.blame, verdict_is_helper, "");
    const struct race *best = circumstances->races;
    for (const struct race *race = circumstances->races; race < circumstances->races + HART_LIMIT;
         race++) {
        if (race->own && strcmp(race_function(checker, race), harmed) == 0)
            return race;
        if (race->own ? !best->own || race->distance < best->distance : !best->pause)
            best = race;
    }
    return best;
}

static void add_clues(struct checker *checker, const struct circumstances *circumstances,
                      const struct race *race, struct finding *finding)
{
    enum rule rule = checker->evidence.rule;
    bool stopped = (rule >= RULE_PANIC && rule <= RULE_LOCK_MISUSE) ||
                   rule == RULE_STACK_OVERFLOW || rule == RULE_ENDLESS_SLEEP;
    struct place definition;
    for (unsigned i = 0; i < checker->evidence.clue_count; i++) {
        if (is_about_locks(checker))
            add_clue(checker, finding, checker->evidence.clues[i].label,
                     checker->evidence.clues[i].site, is_lock_code);
        else if (stopped && i == 0)
            add_stack(checker, finding, checker->evidence.clues[i].label,
                      checker->evidence.clues[i].site);
        else
            add_clue(checker, finding, checker->evidence.clues[i].label,
                     checker->evidence.clues[i].site, verdict_is_helper);
    }
    if (race->pause) {
        finding->clue_count = MINIMUM(finding->clue_count, CLUE_LIMIT - 3);
        add_race(checker, finding, race);
    }
    add_clue(checker, finding, "out of memory in", circumstances->last_failure, verdict_is_helper);
    for (unsigned i = 0; i < finding->clue_count; i++)
        if (strcmp(finding->clues[i].function, finding->function) == 0)
            return;
    if (symbols_definition(checker->symbols, finding->function, &definition))
        add_place(finding, "look at", &definition);
}

// Numbers are left out, as they change when a trace is shrunk.
static uint64_t hash_words(uint64_t hash, const char *text)
{
    for (bool in_number = false; *text; text++) {
        in_number = isdigit((unsigned char)*text) || (in_number && isalnum((unsigned char)*text));
        if (!in_number)
            hash = hash_mix(hash, *text);
    }
    return hash;
}

// Whoever allocated the frame in an earlier step is the least likely to have lost it.
static const char *blame_old_leak(struct checker *checker,
                                  const struct circumstances *circumstances, const char *allocator)
{
    enum operation operation = circumstances->operation;
    if (checker->evidence.dropped_by)
        return function_at(checker, checker->evidence.dropped_by, verdict_is_helper, allocator);
    if (!checker->evidence.abandoned)
        return allocator;
    if (operation <= OP_SP && operation != OP_EXEC)
        operation = OP_EXIT; // only a process that ends gives up a whole space
    return checker_function(checker, operation);
}

static const char *refine_blame(struct checker *checker, const struct circumstances *circumstances,
                                const char *function)
{
    site_t failure = circumstances->last_failure;
    if (checker->evidence.rule == RULE_ENDLESS_LOOP)
        return common_function(checker, checker->machine->incident.samples, INCIDENT_SAMPLES,
                               is_lock_code, function);
    if (checker->evidence.rule == RULE_LEAK && checker->evidence.may_stem_from_failure && !failure)
        return blame_old_leak(checker, circumstances, function);
    if (checker->evidence.rule == RULE_GUARD && circumstances->operation == OP_EXEC)
        return default_function(checker, circumstances); // it is for exec to close the page
    if (checker->evidence.may_stem_from_failure)
        return function_at(checker, failure, verdict_is_helper, function);
    // A frame that is lost on the way out was dropped by whoever saw both it and the failure.
    if (checker->evidence.rule == RULE_LEAK && failure)
        return common_function(checker, (site_t[]){checker->evidence.blame, failure}, 2,
                               verdict_is_helper, function);
    return function;
}

static void title_race(struct checker *checker, const struct race *race, struct finding *finding)
{
    const char *own = function_at(checker, race->own, is_plumbing, finding->function),
               *other = function_at(checker, race->other, is_plumbing, own);
    if (strcmp(own, other) == 0)
        snprintf(finding->title, sizeof finding->title, "after a race in %.40s, the kernel %s",
                 finding->function, checker->evidence.what);
    else
        snprintf(finding->title, sizeof finding->title,
                 "after a race of %.30s with %.30s, the kernel %s", own, other,
                 checker->evidence.what);
}

void verdict_write(struct checker *checker, const struct circumstances *circumstances,
                   bool describe, struct finding *finding)
{
    const char *function = default_function(checker, circumstances);
    const struct race *race = describe ? likeliest_race(checker, circumstances) : NULL;
    site_t cause = checker->evidence.may_stem_from_failure ? circumstances->last_failure : 0;
    finding->rule = checker->evidence.rule;
    finding->step = circumstances->step;
    finding->clue_count = finding->walk_count = finding->suspect_count = 0;
    finding->needs_race = finding->needs_shortage = false;
    finding->signature = hash_words(checker->evidence.rule, checker->evidence.what);
    snprintf(finding->detail, sizeof finding->detail, "%s", checker->evidence.detail);
    if (describe)
        function =
            function_at(checker, checker->evidence.blame,
                        is_about_locks(checker) ? is_lock_code : verdict_is_helper, function);
    else
        finding->signature =
            hash_mix(hash_mix(finding->signature, checker->evidence.rule == RULE_ENDLESS_LOOP
                                                      ? circumstances->operation
                                                      : checker->evidence.blame),
                     cause);

    // A failure or a switch takes the blame, but stays out of the signature, so that the shrinker
    // can drop those that play no part.
    if (checker->evidence.rule != RULE_ENDLESS_LOOP) // where it was stopped is chance
        finding->signature = hash_string(finding->signature, function);
    if (describe)
        function = race_function(checker, race) ?: refine_blame(checker, circumstances, function);
    snprintf(finding->function, sizeof finding->function, "%s", function);
    if (describe && race->pause)
        title_race(checker, race, finding);
    else
        snprintf(finding->title, sizeof finding->title, "%.50s %s", function,
                 checker->evidence.what);
    if (!describe)
        return;
    finding->needs_race = race->pause;
    finding->needs_shortage = circumstances->last_failure;
    add_clues(checker, circumstances, race, finding);
    finding->walk_count = checker->evidence.walk_count;
    memcpy(finding->walks, checker->evidence.walks, sizeof finding->walks);
}

void verdict_print_stack(struct checker *checker, site_t site, struct text *out)
{
    struct place places[PLACE_LIMIT];
    for (size_t i = 0, count = symbols_places(checker->symbols, site, places); i < count; i++)
        text_printf(out, "\n  in %s  %s:%u", places[i].function, places[i].file, places[i].line);
}
