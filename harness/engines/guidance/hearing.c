#include "engines/guidance/state.h"

enum {
    SITE_PROBES = 8,
    STEP_RANK = 64,
    SMALL = 64,         // a number that the generator meets without help
    CLOSE = 4,          // a distance that a few more steps might make up
    NEIGHBOURHOOD = 96, // bytes of code, within which two comparisons may be one condition
    LEAST_TIMES = 4,
    GOAL_STEP_LIMIT = MUTATE_STEP_LIMIT - 24,
    FREE_WORD_ODDS = 64,
};

// NULL if there is no room for a new one.
static struct site *site_at(struct guidance *guidance, const struct comparison *comparison)
{
    uint64_t first = hash_mix(0, comparison->site);
    for (uint64_t i = first; i != first + SITE_PROBES; i++) {
        struct site *site = &guidance->sites[i % SITE_LIMIT];
        if (!site->address) {
            *site = (struct site){comparison->site, .closest = UINT64_MAX};
            if (comparison->right >= SMALL)
                mutate_hint(&guidance->mutator->numbers, comparison->right);
        }
        if (site->address == comparison->site)
            return site;
    }
    return NULL;
}

static uint64_t distance_of(const struct comparison *comparison)
{
    return comparison_distance(comparison->left, comparison->right);
}

// Returns whether the kernel has come closer here than ever before, and close.
static bool update_site(struct site *site, const struct comparison *comparison)
{
    uint64_t distance = comparison->was_equal ? 0 : distance_of(comparison);
    bool is_news = distance < site->closest && distance <= CLOSE;
    site->closest = MINIMUM(site->closest, distance);
    site->peak = MAXIMUM(site->peak, comparison->peak);
    return is_news;
}

static void note_rise(struct guidance *guidance, struct sighting sighting, uint64_t times)
{
    struct hearing *hearing = &guidance->hearing;
    struct rise *rise =
        &guidance->rises[hash_mix(sighting.site->address, sighting.step << 32) % RISE_LIMIT];
    if (rise->case_number != guidance->case_number) {
        *rise = (struct rise){sighting, .case_number = guidance->case_number};
        hearing->rises[hearing->rise_count++] = rise;
    }
    if (rise->sighting.site != sighting.site || rise->sighting.step != sighting.step)
        return;
    rise->sighting = sighting;
    if (++rise->times <= times / 2)
        rise->middle = sighting.comparison.peak;
}

static void note_wanted(struct hearing *hearing, struct sighting sighting)
{
    struct comparison *known = &hearing->wanted.comparison;
    const struct comparison *heard = &sighting.comparison;
    if (sighting.site == hearing->wanted.site) {
        if (!hearing->has_wanted || heard->was_equal ||
            (!known->was_equal && distance_of(heard) < distance_of(known)))
            *known = *heard;
        hearing->has_wanted = true;
    } else if (!heard->was_equal && heard->right >= SMALL &&
               comparison_distance(heard->site, hearing->wanted.site->address) < NEIGHBOURHOOD &&
               (!hearing->neighbour.site ||
                sighting.site->equalities < hearing->neighbour.site->equalities)) {
        hearing->neighbour = sighting;
    }
}

// A constant that has never been met is the likeliest to hide something.
static unsigned rank_factor(const struct sighting *sighting)
{
    const struct site *site = sighting->site;
    return (site->equalities == COMMON_EQUALITIES ? 32
            : site->equalities                    ? 8
            : site->closest                       ? 1
                                                  : 2) *
           (sighting->comparison.has_constant ? 1 : 4);
}

// The site that has cost least comes first, and among its sightings one that is cheap to come to.
static void consider(struct guidance *guidance, struct sighting sighting)
{
    struct hearing *hearing = &guidance->hearing;
    uint64_t rank =
        (sighting.site->solving + SMALL_WORK + STEP_RANK * sighting.step) * rank_factor(&sighting);
    if (rank > hearing->best_rank || sighting.comparison.was_equal)
        return;
    rank += random_below(guidance->random, 8 * STEP_RANK);
    if (rank < hearing->best_rank) {
        hearing->best = sighting;
        hearing->best_rank = rank;
    }
}

static void after_step(void *context, const struct run_event *event)
{
    struct guidance *guidance = context;
    struct hearing *hearing = &guidance->hearing;
    size_t step = MINIMUM(event->index, hearing->trace->steps.count);
    uint64_t times = step == event->index ? step_times(event->step) : 1;
    for (size_t i = 0; i < guidance->comparisons.count; i++) {
        const struct comparison *comparison = &guidance->comparisons.items[i];
        struct sighting sighting = {site_at(guidance, comparison), step, *comparison};
        if (!sighting.site)
            continue;
        if (update_site(sighting.site, comparison))
            hearing->news_step = step;
        if (guidance->activity == ACTIVITY_EXPLORING && comparison->was_equal)
            sighting.site->equalities = MINIMUM(sighting.site->equalities + 1, COMMON_EQUALITIES);
        if (times >= LEAST_TIMES && comparison->peak)
            note_rise(guidance, sighting, times);
        if (hearing->wanted.site && hearing->wanted.step == step)
            note_wanted(hearing, sighting);
        consider(guidance, sighting);
    }
    guidance->comparisons.count = 0;
}

static void before_step(void *context, const struct step *step, const struct kernel_call *call)
{
    (void)step, (void)call;
    struct guidance *guidance = context;
    guidance->comparisons.count = 0;
}

static void offer(struct goal *goal, struct sighting sighting, uint64_t rank,
                  const struct trace *trace)
{
    if (!sighting.site || (goal->sighting.site && goal->rank <= rank))
        return;
    goal->sighting = sighting;
    goal->rank = rank;
    trace_copy(&goal->trace, trace);
}

static bool has_risen(const struct rise *rise)
{
    return rise->times >= LEAST_TIMES && rise->sighting.comparison.peak > rise->middle;
}

const struct rise *hearing_wanted_rise(const struct guidance *guidance)
{
    const struct hearing *hearing = &guidance->hearing;
    for (size_t i = 0; i < hearing->rise_count; i++) {
        const struct rise *rise = hearing->rises[i];
        if (rise->sighting.site == hearing->wanted.site &&
            rise->sighting.step == hearing->wanted.step && has_risen(rise))
            return rise;
    }
    return NULL;
}

static void offer_goals(struct guidance *guidance, const struct trace *trace)
{
    const struct hearing *hearing = &guidance->hearing;
    offer(&guidance->to_solve, hearing->best, hearing->best_rank + 4 * guidance->last_cost, trace);
    for (size_t i = 0; i < hearing->rise_count; i++) {
        const struct rise *rise = hearing->rises[i];
        if (has_risen(rise))
            offer(&guidance->to_climb, rise->sighting,
                  rise->sighting.site->climbing + guidance->last_cost, trace);
    }
}

static void hint_free_words(void *context, const struct run_frame *frame)
{
    struct guidance *guidance = context;
    uint64_t words[2];
    if (!frame->free || !random_one_in(guidance->random, 4))
        return;
    memcpy(words, run_frame_bytes(worker_runner(guidance->worker), frame->address), sizeof words);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (words[i] && !comparison_may_be_of_host(words[i]))
            mutate_hint(&guidance->mutator->free_words, words[i]);
}

bool hearing_run(struct guidance *guidance, const struct trace *trace, uint64_t work_limit,
                 const struct sighting *wanted)
{
    struct hearing *hearing = &guidance->hearing;
    struct run_observer listener = {guidance, .before = before_step, .after = after_step};
    hearing->trace = trace;
    hearing->wanted = wanted ? *wanted : (struct sighting){0};
    hearing->best = hearing->neighbour = (struct sighting){0};
    hearing->best_rank = UINT64_MAX;
    hearing->has_wanted = false;
    hearing->rise_count = 0;
    hearing->news_step = SIZE_MAX;
    guidance->case_number++;
    guidance->comparisons.focus = wanted ? wanted->site->address : 0;
    struct worker_outcome outcome = worker_try(guidance->worker, trace, work_limit, &listener);
    guidance->last_cost = outcome.cost;
    guidance->own_cost += outcome.cost;
    guidance->costs[guidance->activity] += outcome.cost;
    if (!outcome.has_passed || outcome.cost > MODEST_COST || trace->steps.count > GOAL_STEP_LIMIT)
        return outcome.has_passed;
    if (outcome.is_new)
        breeder_offer(guidance->breeder, trace);
    if (hearing->news_step != SIZE_MAX || outcome.has_new_edge)
        leads_add(guidance, trace, hearing->news_step, guidance->case_number, outcome.cost);
    if (guidance->activity != ACTIVITY_CLIMBING)
        offer_goals(guidance, trace);
    if (guidance->case_number % FREE_WORD_ODDS == 0)
        run_frames(worker_runner(guidance->worker), hint_free_words, guidance);
    return true;
}
