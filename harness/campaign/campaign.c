#include "campaign/campaign.h"

#include "base/clock.h"
#include "campaign/claims.h"
#include "campaign/conclusion.h"
#include "campaign/counts.h"
#include "campaign/lineup.h"
#include "campaign/store.h"
#include "campaign/workers.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/words.h"
#include "trace/command.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

enum {
    TICK_MICROSECONDS = 20000,
    SAVE_SECONDS = 5,
    SHRINK_SECONDS = 20,
    CLOSING_SHRINK_SECONDS = 2,
    CLOSING_SECONDS = 120,   // to judge the claims that wait when the time is up
    INTERRUPTED_SECONDS = 3, // and after a signal
    LONGEST_TURN_SECONDS = 600,
};

struct campaign {
    const struct campaign_request *request;
    struct store store;
    struct shared_memory *shared;
    struct lineup lineup;
    struct workers workers;
    struct finding_set findings;
    struct claim_queue claims;
    struct progress_line progress;
    json_t *summary;
    double seconds, saved;
    bool cannot_save;
    struct text error;
};

static volatile sig_atomic_t interruptions;

static void interrupt(int number)
{
    (void)number;
    interruptions++;
}

static void catch_signals(void)
{
    struct sigaction action = {.sa_handler = interrupt, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (signal(SIGHUP, SIG_IGN) != SIG_IGN) // as it is under nohup
        sigaction(SIGHUP, &action, NULL);
    signal(SIGPIPE, SIG_IGN);
}

static void set(struct campaign *campaign, const char *field, json_t *value)
{
    json_object_set_new(campaign->summary, field, value);
}

static bool import_images(struct campaign *campaign, struct plan *plan)
{
    if (campaign->request->images->count > PLAN_IMAGE_LIMIT)
        return text_fail(&campaign->error, "at most %d programs may be added", PLAN_IMAGE_LIMIT);
    VECTOR_EACH(path, campaign->request->images) {
        char *name = command_import(*path, plan->folder, &campaign->error);
        if (!name)
            return false;
        snprintf(plan->images[plan->image_count++], sizeof plan->images[0], "%s", name);
        free(name);
    }
    return true;
}

static bool make_plan(struct campaign *campaign)
{
    const struct campaign_request *request = campaign->request;
    struct plan *plan = &campaign->shared->plan;
    plan->chosen = request->machine;
    plan->first = request->first;
    plan->shipped_seeds = request->shipped_seeds;
    // Other processes start in other folders.
    if (!realpath(request->folder, plan->folder))
        return text_fail(&campaign->error, "cannot find %s: %s", request->folder, strerror(errno));
    return import_images(campaign, plan) && lineup_open(&campaign->lineup, &campaign->error);
}

static bool choose_engine(struct campaign *campaign)
{
    enum engine engine = campaign->workers.engine = campaign->request->engine;
    if (workers_has_engine(engine, &campaign->error) || engine != ENGINE_BOTH)
        return !campaign->error.length;
    display_note("%s; using libFuzzer alone", text_string(&campaign->error));
    text_clear(&campaign->error);
    campaign->workers.engine = ENGINE_LIBFUZZER;
    return true;
}

static void announce_start(struct campaign *campaign, size_t saved_findings)
{
    const struct campaign_request *request = campaign->request;
    unsigned traces = campaign->shared->corpus_count, others = campaign->store.others;
    set(campaign, "loaded",
        json_pack("{si sI}", "corpus", traces, "findings", (json_int_t)saved_findings));
    if (others)
        display_note("sharing %s with %u other running campaign%s", request->folder, others,
                     words_plural(others));
    if (traces || saved_findings)
        display_note("resuming %s: loaded %u corpus trace%s, and %zu finding%s to check again",
                     request->folder, traces, words_plural(traces), saved_findings,
                     words_plural(saved_findings));
    display_note("fuzzing %s with %u worker%s (%s), seed %llu, into %s",
                 choice_name(request->kernel.folder), request->jobs, words_plural(request->jobs),
                 campaign->workers.engine == ENGINE_BOTH ? "libfuzzer and afl"
                                                         : engine_name(campaign->workers.engine),
                 (unsigned long long)request->seed, request->folder);
}

static void update_summary(struct campaign *campaign)
{
    set(campaign, "findings", finding_set_list(&campaign->findings, false));
    set(campaign, "known", finding_set_list(&campaign->findings, true));
    set(campaign, "seconds", json_real(campaign->seconds));
    set(campaign, "unconfirmed", json_integer(campaign->claims.unconfirmed));
    set(campaign, "unjudged", json_integer(campaign->claims.unjudged));
    set(campaign, "refuted",
        campaign->claims.refuted ? json_incref(campaign->claims.refuted) : json_array());
    set(campaign, "fixed", json_integer(campaign->claims.fixed));
    set(campaign, "worker_deaths", json_integer(campaign->workers.deaths));
    campaign->shared->corpus_count = store_count(campaign->request->folder, "corpus");
    counts_summarize(campaign->summary, campaign->shared);
    lineup_summarize(&campaign->lineup, campaign->summary);
    conclusion_reach(campaign->summary);
}

static void save(struct campaign *campaign)
{
    struct text error = {0};
    finding_set_save(&campaign->findings);
    bool saved = store_save_run(&campaign->store, campaign->summary, &error);
    if (!saved && !campaign->cannot_save)
        progress_note(&campaign->progress, "%s; fuzzing goes on, and findings are still printed",
                      text_string(&error));
    campaign->cannot_save = !saved;
    campaign->saved = campaign->seconds;
    campaign->findings.changed = false;
    text_free(&error);
}

static void show_progress(struct campaign *campaign)
{
    const struct shared_memory *shared = campaign->shared;
    double limit = campaign->request->seconds;
    struct progress progress = {
        .seconds = campaign->seconds,
        .seconds_left = limit > 0 ? MAXIMUM(limit - campaign->seconds, 0) : -1,
        .cases = shared_cases(shared),
        .edges = shared_edges(shared),
        .edge_count = shared_cases_on(shared, BACKEND_HOST)
                          ? field_integer(campaign->lineup.facts[BACKEND_HOST], "edge_count")
                          : 0,
        .building = lineup_is_building(&campaign->lineup),
        .corpus = shared->corpus_count,
        .findings = campaign->findings.unknown};
    for (const struct slot *slot = shared->slots; slot < shared->slots + shared->slot_count; slot++)
        progress.steps += slot->steps;
    progress_show(&campaign->progress, &progress);
}

static bool has_first(const struct campaign *campaign)
{
    return campaign->request->first && campaign->findings.unknown;
}

static bool is_over(const struct campaign *campaign)
{
    double limit = campaign->request->seconds;
    return interruptions || has_first(campaign) || rota_is_done(&campaign->lineup.rota) ||
           (limit > 0 && campaign->seconds >= limit);
}

static void show_build(struct campaign *campaign)
{
    if (lineup_is_building(&campaign->lineup) && campaign->shared->build_line[0])
        progress_show_build(&campaign->progress, campaign->shared->build_line);
}

// The clock stands still while all workers wait for the image.
static void keep_time(struct campaign *campaign)
{
    struct shared_memory *shared = campaign->shared;
    double elapsed = clock_seconds() - shared->started - campaign->seconds;
    bool waiting = rota_is_waiting(&campaign->lineup.rota) ||
                   (shared->resting && claims_need_image(&campaign->claims));
    if (waiting) {
        shared->started += elapsed;
        show_build(campaign);
    } else {
        campaign->seconds += elapsed;
        counts_add_point(campaign->summary, campaign->seconds, shared, false);
        show_progress(campaign);
    }
    rota_tend(&campaign->lineup.rota, waiting ? 0 : elapsed);
}

static void supervise(struct campaign *campaign)
{
    rota_tend(&campaign->lineup.rota, 0);
    while (!is_over(campaign) && workers_tend(&campaign->workers, &campaign->error) &&
           lineup_tend(&campaign->lineup, &campaign->error)) {
        usleep(TICK_MICROSECONDS);
        keep_time(campaign);
        claims_collect(&campaign->claims, campaign->shared);
        campaign->shared->resting = claims_tend(&campaign->claims) && campaign->request->first;
        if (campaign->findings.changed || campaign->seconds > campaign->saved + SAVE_SECONDS) {
            update_summary(campaign);
            save(campaign);
        }
    }
}

// Any claim may prove to need the image. A signal ends this wait, but still leaves the claims their
// few seconds.
static void await_image(struct campaign *campaign)
{
    while (!interruptions && !has_first(campaign) && campaign->claims.awaits_image &&
           claims_tend(&campaign->claims) && lineup_tend(&campaign->lineup, &campaign->error)) {
        show_build(campaign);
        usleep(TICK_MICROSECONDS);
    }
    progress_clear(&campaign->progress);
    lineup_give_up_image(&campaign->lineup);
}

// A second signal ends even this.
static void judge_the_rest(struct campaign *campaign)
{
    campaign->claims.shrink_seconds = CLOSING_SHRINK_SECONDS;
    claims_collect(&campaign->claims, campaign->shared);
    await_image(campaign);
    sig_atomic_t before = interruptions;
    double deadline = clock_seconds() + (before ? INTERRUPTED_SECONDS : CLOSING_SECONDS);
    campaign->claims.shrink_seconds = before ? 1 : CLOSING_SHRINK_SECONDS;
    while (!has_first(campaign) && interruptions == before && clock_seconds() < deadline &&
           claims_tend(&campaign->claims) && campaign->claims.judge)
        usleep(TICK_MICROSECONDS / 4);
}

static void fuzz(struct campaign *campaign)
{
    const struct campaign_request *request = campaign->request;
    struct workers *workers = &campaign->workers;
    campaign->shared->corpus_count = store_count(request->folder, "corpus");
    size_t saved_findings = claims_resume(&campaign->claims);
    catch_signals();
    announce_start(campaign, saved_findings);

    workers->seed = hash_mix(request->seed, campaign->store.seat);
    workers->turn = request->seconds > 0 ? MINIMUM(request->seconds / 2, LONGEST_TURN_SECONDS)
                                         : LONGEST_TURN_SECONDS;
    workers->scratch = store_scratch(&campaign->store);
    set(campaign, "started", json_integer(time(NULL)));
    campaign->shared->started = clock_seconds();
    workers_open(workers);
    supervise(campaign);
    workers_stop(workers);
    counts_add_point(campaign->summary, campaign->seconds, campaign->shared, true);
    progress_clear(&campaign->progress);
    judge_the_rest(campaign);
    claims_close(&campaign->claims);
    free(workers->scratch);
}

// A campaign that could not do its work must not read as one that found nothing.
static void conclude(struct campaign *campaign)
{
    update_summary(campaign);
    struct text *error = &campaign->error;
    void *failure = json_object_iter(json_object_get(campaign->summary, "errors"));
    if (!error->length)
        text_add(error,
                 failure ? json_object_iter_key(failure) : text_string(&campaign->claims.error));
    if (!error->length && !campaign->findings.unknown && !field_integer(campaign->summary, "cases"))
        text_add(error, field_count(campaign->summary, "known")
                            ? "no case could run, because of a known finding"
                            : "the campaign ended before any case had run");
    if (error->length)
        set(campaign, "error", escape_json(text_string(error)));
    set(campaign, "interrupted", json_boolean(interruptions));
    conclusion_reach(campaign->summary);
}

static json_t *begin_summary(const struct campaign_request *request)
{
    const struct kernel_choice *choice = &request->kernel;
    char *kernel = choice->folder ? realpath(choice->folder, NULL) : NULL;
    json_t *summary =
        json_pack("{si so so* sI si s[]}", "format", STORE_FORMAT, "kernel", escape_json(kernel),
                  "run", choice->command ? escape_json(choice->command) : NULL, "seed",
                  (json_int_t)request->seed, "jobs", request->jobs, "timeline");
    free(kernel);
    return summary;
}

static void assemble(struct campaign *campaign, const struct campaign_request *request)
{
    struct shared_memory *shared = shared_create(request->jobs);
    struct progress_line *progress = &campaign->progress;
    *campaign = (struct campaign){.request = request,
                                  .shared = shared,
                                  .summary = begin_summary(request),
                                  .lineup = {.choice = &request->kernel,
                                             .shared = shared,
                                             .claims = &campaign->claims,
                                             .progress = progress,
                                             .rota = {.shared = shared,
                                                      .seconds = request->seconds,
                                                      .cases = request->cases}},
                                  .workers = {.shared = shared, .progress = progress},
                                  .findings = {.folder = request->folder,
                                               .kernel = request->kernel,
                                               .known = request->known,
                                               .progress = progress,
                                               .quiet = request->quiet},
                                  .claims = {.findings = &campaign->findings,
                                             .progress = progress,
                                             .plan = &shared->plan,
                                             .shrink_seconds = SHRINK_SECONDS}};
}

json_t *campaign_run(const struct campaign_request *request)
{
    struct campaign campaign;
    assemble(&campaign, request);
    bool opened = choose_engine(&campaign) &&
                  (request->any_kernel ||
                   claims_check_kernel(request->folder, &request->kernel, &campaign.error)) &&
                  store_open(&campaign.store, request->folder, campaign.summary, &campaign.error);
    if (opened && make_plan(&campaign))
        fuzz(&campaign);
    conclude(&campaign);
    if (opened) {
        save(&campaign);
        store_close(&campaign.store);
    }
    finding_set_close(&campaign.findings);
    lineup_close(&campaign.lineup);
    json_decref(campaign.claims.refuted);
    shared_destroy(campaign.shared);
    text_free(&campaign.claims.error);
    text_free(&campaign.error);
    return campaign.summary;
}
