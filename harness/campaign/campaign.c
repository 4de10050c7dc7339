#include "campaign/campaign.h"

#include "backends/host/target.h"
#include "base/clock.h"
#include "campaign/crew.h"
#include "campaign/display.h"
#include "campaign/escape.h"
#include "campaign/field.h"
#include "campaign/inbox.h"
#include "campaign/store.h"
#include "campaign/summary.h"
#include "campaign/words.h"
#include "run/run.h"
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
    struct board *board;
    struct crew crew;
    struct ledger ledger;
    struct inbox inbox;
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
    if (campaign->request->images->count > BOARD_IMAGE_LIMIT)
        return text_fail(&campaign->error, "at most %d programs may be added", BOARD_IMAGE_LIMIT);
    VECTOR_EACH(path, campaign->request->images) {
        char *name = command_import(*path, plan->folder, &campaign->error);
        if (!name)
            return false;
        snprintf(plan->images[plan->image_count++], sizeof plan->images[0], "%s", name);
        free(name);
    }
    return true;
}

// Boots the kernel once here, so that one that cannot is an error before any worker starts.
static bool study_kernel(struct campaign *campaign, struct plan *plan)
{
    static struct coverage coverage;
    struct text *error = &campaign->error;
    struct runner *runner = run_open(plan->library, CHECKS_STEP, error);
    if (!runner)
        return false;
    const struct kernel_profile *profile = run_boot(runner, &plan->chosen, error);
    bool works = profile && coverage_open(&coverage, plan->library, error);
    if (works) {
        summary_introduce(profile);
        summary_add_profile(campaign->summary, profile);
        set(campaign, "edge_count", json_integer((json_int_t)coverage.edge_count));
        board_share_profile(&plan->profile, profile);
    }
    run_close(runner);
    return works;
}

// Other processes start in other folders.
static bool resolve(struct campaign *campaign, const char *path, char absolute[PATH_MAX])
{
    return realpath(path, absolute) ||
           text_fail(&campaign->error, "cannot find %s: %s", path, strerror(errno));
}

static bool build(struct campaign *campaign, enum variant variant, char absolute[PATH_MAX])
{
    char *library = target_build(campaign->request->kernel, variant, &campaign->error);
    bool built = library && resolve(campaign, library, absolute);
    free(library);
    return built;
}

static bool make_plan(struct campaign *campaign)
{
    const struct campaign_request *request = campaign->request;
    struct plan *plan = &campaign->board->plan;
    plan->chosen = request->machine;
    plan->first = request->first;
    plan->shipped_seeds = request->shipped_seeds;
    // Findings are confirmed on the build that replays them.
    return resolve(campaign, request->folder, plan->folder) && import_images(campaign, plan) &&
           build(campaign, VARIANT_FUZZ, plan->library) && study_kernel(campaign, plan) &&
           build(campaign, VARIANT_CHECKED, campaign->inbox.library);
}

static bool choose_engine(struct campaign *campaign)
{
    enum engine engine = campaign->crew.engine = campaign->request->engine;
    if (crew_has_engine(engine, &campaign->error) || engine != ENGINE_BOTH)
        return !campaign->error.length;
    display_note("%s; using libFuzzer alone", text_string(&campaign->error));
    text_clear(&campaign->error);
    campaign->crew.engine = ENGINE_LIBFUZZER;
    return true;
}

static void announce_start(struct campaign *campaign, size_t saved_findings)
{
    const struct campaign_request *request = campaign->request;
    unsigned traces = campaign->board->corpus_count, others = campaign->store.others;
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
                 request->kernel ? request->kernel : "the core", request->jobs,
                 words_plural(request->jobs),
                 campaign->crew.engine == ENGINE_BOTH ? "libfuzzer and afl"
                                                      : engine_name(campaign->crew.engine),
                 (unsigned long long)request->seed, request->folder);
}

static void update_summary(struct campaign *campaign)
{
    set(campaign, "findings", ledger_findings(&campaign->ledger, false));
    set(campaign, "known", ledger_findings(&campaign->ledger, true));
    set(campaign, "seconds", json_real(campaign->seconds));
    set(campaign, "unconfirmed", json_integer(campaign->inbox.unconfirmed));
    set(campaign, "fixed", json_integer(campaign->inbox.fixed));
    set(campaign, "worker_deaths", json_integer(campaign->crew.deaths));
    campaign->board->corpus_count = store_count(campaign->request->folder, "corpus");
    summary_add_counts(campaign->summary, campaign->board);
}

static void save(struct campaign *campaign)
{
    struct text error = {0};
    ledger_save(&campaign->ledger);
    bool saved = store_save_run(&campaign->store, campaign->summary, &error);
    if (!saved && !campaign->cannot_save)
        display_note("%s; fuzzing goes on, and findings are still printed", text_string(&error));
    campaign->cannot_save = !saved;
    campaign->saved = campaign->seconds;
    campaign->ledger.changed = false;
    text_free(&error);
}

static void show_progress(const struct campaign *campaign)
{
    const struct board *board = campaign->board;
    double limit = campaign->request->seconds;
    struct progress progress = {.seconds = campaign->seconds,
                                .seconds_left =
                                    limit > 0 ? MAXIMUM(limit - campaign->seconds, 0) : -1,
                                .cases = board_cases(board),
                                .edges = board->coverage.edge_count,
                                .edge_count = field_integer(campaign->summary, "edge_count"),
                                .corpus = board->corpus_count,
                                .findings = campaign->ledger.unknown};
    for (const struct slot *slot = board->slots; slot < board->slots + board->slot_count; slot++)
        progress.steps += slot->steps;
    display_progress(&progress);
}

static bool has_first(const struct campaign *campaign)
{
    return campaign->request->first && campaign->ledger.unknown;
}

static bool is_over(const struct campaign *campaign)
{
    double limit = campaign->request->seconds;
    return interruptions || has_first(campaign) || crew_is_finished(&campaign->crew) ||
           (limit > 0 && campaign->seconds >= limit);
}

static void supervise(struct campaign *campaign)
{
    while (!is_over(campaign) && crew_tend(&campaign->crew, &campaign->error)) {
        usleep(TICK_MICROSECONDS);
        campaign->seconds = clock_seconds() - campaign->board->started;
        inbox_collect(&campaign->inbox, campaign->board);
        campaign->board->resting = inbox_tend(&campaign->inbox) && campaign->request->first;
        summary_add_point(campaign->summary, campaign->seconds, campaign->board, false);
        show_progress(campaign);
        if (campaign->ledger.changed || campaign->seconds > campaign->saved + SAVE_SECONDS) {
            update_summary(campaign);
            save(campaign);
        }
    }
}

// A second signal ends even this.
static void judge_the_rest(struct campaign *campaign)
{
    sig_atomic_t before = interruptions;
    double deadline = clock_seconds() + (before ? INTERRUPTED_SECONDS : CLOSING_SECONDS);
    campaign->inbox.shrink_seconds = before ? 1 : CLOSING_SHRINK_SECONDS;
    inbox_collect(&campaign->inbox, campaign->board);
    while (!has_first(campaign) && interruptions == before && clock_seconds() < deadline &&
           inbox_tend(&campaign->inbox))
        usleep(TICK_MICROSECONDS / 4);
}

static void fuzz(struct campaign *campaign)
{
    const struct campaign_request *request = campaign->request;
    struct crew *crew = &campaign->crew;
    campaign->board->corpus_count = store_count(request->folder, "corpus");
    size_t saved_findings = inbox_resume(&campaign->inbox, &campaign->board->plan);
    catch_signals();
    announce_start(campaign, saved_findings);

    crew->seed = hash_mix(request->seed, campaign->store.seat);
    crew->cases = request->cases;
    crew->turn = request->seconds > 0 ? MINIMUM(request->seconds / 2, LONGEST_TURN_SECONDS)
                                      : LONGEST_TURN_SECONDS;
    crew->scratch = store_scratch(&campaign->store);
    set(campaign, "started", json_integer(time(NULL)));
    campaign->board->started = clock_seconds();
    crew_start(crew);
    supervise(campaign);
    crew_stop(crew);
    campaign->seconds = clock_seconds() - campaign->board->started;
    summary_add_point(campaign->summary, campaign->seconds, campaign->board, true);
    display_clear();
    judge_the_rest(campaign);
    inbox_close(&campaign->inbox);
    free(crew->scratch);
}

// A campaign that could not do its work must not read as one that found nothing.
static void conclude(struct campaign *campaign)
{
    update_summary(campaign);
    struct text *error = &campaign->error;
    void *failure = json_object_iter(json_object_get(campaign->summary, "errors"));
    if (!error->length)
        text_add(error,
                 failure ? json_object_iter_key(failure) : text_string(&campaign->inbox.error));
    if (!error->length && !campaign->ledger.unknown && !field_integer(campaign->summary, "cases"))
        text_add(error, "the campaign ended before any case had run");
    if (error->length)
        set(campaign, "error", escape_json(text_string(error)));
    set(campaign, "interrupted", json_boolean(interruptions));
}

json_t *campaign_run(const struct campaign_request *request)
{
    struct campaign campaign = {
        .request = request,
        .ledger = {.folder = request->folder,
                   .kernel = request->kernel,
                   .known = request->known,
                   .quiet = request->quiet},
        .inbox = {.ledger = &campaign.ledger, .shrink_seconds = SHRINK_SECONDS}};
    char *kernel = request->kernel ? realpath(request->kernel, NULL) : NULL;
    campaign.summary =
        json_pack("{si so sI si s[]}", "format", STORE_FORMAT, "kernel", escape_json(kernel),
                  "seed", (json_int_t)request->seed, "jobs", request->jobs, "timeline");
    campaign.board = campaign.crew.board = board_create(request->jobs);

    bool opened = choose_engine(&campaign) &&
                  store_open(&campaign.store, request->folder, kernel, &campaign.error);
    if (opened && make_plan(&campaign))
        fuzz(&campaign);
    conclude(&campaign);
    if (opened) {
        save(&campaign);
        store_close(&campaign.store);
    }
    ledger_close(&campaign.ledger);
    board_destroy(campaign.board);
    text_free(&campaign.inbox.error);
    text_free(&campaign.error);
    free(kernel);
    return campaign.summary;
}
