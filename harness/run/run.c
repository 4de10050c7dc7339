// Takes a trace to its verdict.

#include "base/random.h"
#include "run/probe.h"

#include <malloc.h>
#include <string.h>

static const double DEFAULT_PATIENCE = 2;

enum { // in units of work
    BIG_CASE = 2000,
    TRIM_INTERVAL = 500000,
};

enum {
    BOOT_FINDING_ODDS = 16,
    LARGE_SPACES = 6,
};

// What a repeat of the run leaves out, to learn whether a finding needs it.
enum relief {
    RELIEF_NONE,
    RELIEF_SWITCHES,
    RELIEF_SHORTAGE,
};

const struct kernel_profile *run_boot(struct runner *runner, const struct machine_options *options,
                                      struct text *error)
{
    runner->backend->patience = DEFAULT_PATIENCE;
    runner->checker.hasty = false;
    return boot_with(runner, options, error) ? &runner->profile : NULL;
}

static uint64_t seed_of(const struct trace *trace)
{
    uint64_t seed = trace->steps.count;
    VECTOR_EACH(step, &trace->steps)
        seed = hash_mix(seed, step->operands[0].offset << 8 | step->operation);
    return seed;
}

// Whether the run stopped for a reason that is no fault of the kernel.
static bool is_abandoned(const struct runner *runner)
{
    return !runner->checker.evidence.found &&
           runner->machine->incident.kind >= INCIDENT_UNSUPPORTED;
}

static enum verdict verdict_of_stop(struct runner *runner, struct run_result *result)
{
    if (runner->playback.broken)
        return VERDICT_ERROR;
    if (is_abandoned(runner)) {
        text_add(&result->error, runner->machine->incident.what);
        return VERDICT_ABANDONED;
    }
    evidence_from_incident(&runner->checker);
    return VERDICT_FINDING;
}

// Without this, a night's campaign would hold the peaks of all its biggest cases at once.
static void trim_memory(struct runner *runner)
{
    runner->backend->methods->restore(runner->backend);
    machine_trim(runner->machine);
    model_free(&runner->model);
    checker_reset(&runner->checker);
    checker_trim(&runner->checker);
    for (unsigned i = 0; i < WORKSPACE_LIMIT; i++) {
        free(runner->workspaces[i].buffer);
        runner->workspaces[i].buffer = NULL;
    }
    malloc_trim(0);
}

// A kernel that maps all of RAM into each space has used up a small case's work just with p0. That
// work is then not counted, and the case gets room for a few more such spaces.
static uint64_t room_for_large_spaces(struct machine *machine)
{
    uint64_t work_of_p0 = machine->work;
    if (work_of_p0 < BIG_CASE / 4)
        return 0;
    machine->work = 0;
    return LARGE_SPACES * work_of_p0;
}

static void rewind_to_boot(struct runner *runner, const struct run_request *request,
                           enum relief relief, struct run_result *result)
{
    uint64_t granted = result->tolerated;
    const struct run_observer *observer = request->observer;
    struct machine *machine = runner->machine;
    runner->work_since_trim += request->work_limit && machine->work > BIG_CASE ? machine->work : 0;
    if (runner->work_since_trim > TRIM_INTERVAL) {
        runner->work_since_trim = 0;
        trim_memory(runner);
    }
    boot_restore(runner);
    trace_clear(&runner->probes);
    runner->playback = (struct playback){.observer = observer,
                                         .error = &result->error,
                                         .judges = runner->judges,
                                         .plentiful = relief == RELIEF_SHORTAGE,
                                         .tolerance = {.signatures = request->tolerated,
                                                       .count = request->tolerated_count,
                                                       .granted = granted}};
    runner->backend->doubts_shortages = request->real_shortage;
    runner->checker.hasty = request->extended && !request->describe;
    runner->backend->patience = request->patience ? request->patience : DEFAULT_PATIENCE;
    machine->work_limit =
        request->work_limit ? request->work_limit + room_for_large_spaces(machine) : UINT64_MAX;
    result->steps = result->skipped = result->unsupported = result->unjudged = 0;
    if (observer && observer->called && runner->boot.first.space) {
        struct job *exec = &runner->boot.exec;
        program_fill_call(program_load_first(runner, &result->error), &exec->call);
        observer->called(observer->context, &exec->call, &exec->reply, true);
    }
}

static enum verdict play(struct runner *runner, const struct trace *trace,
                         const struct run_request *request, enum relief relief,
                         struct run_result *result, struct circumstances *circumstances)
{
    struct player player;
    rewind_to_boot(runner, request, relief, result);
    steps_begin(&player, runner, result, relief == RELIEF_SWITCHES);
    bool passed = steps_play(&player, trace, 0) && steps_end(&player);
    if (passed && request->extended && runner->judges) {
        player.first_index = trace->steps.count;
        // The trace itself has passed, even if the probes prove too much.
        passed = probe_run(&player, &runner->probes, seed_of(trace)) || is_abandoned(runner);
    }
    result->work = runner->machine->work;
    result->evictions = runner->playback.evictions;
    result->over_limit =
        !passed && is_abandoned(runner) && runner->machine->incident.kind == INCIDENT_TOO_MUCH_WORK;
    result->tolerated = runner->playback.tolerance.used;
    *circumstances = tolerance_circumstances(runner);
    return passed ? VERDICT_PASSED : verdict_of_stop(runner, result);
}

// Whether a finding comes of playing the trace once more. Deep sites give other signatures, so then
// the findings to tolerate are counted off.
static bool replay(struct runner *runner, const struct trace *trace,
                   const struct run_request *request, enum relief relief,
                   const struct run_result *deep, struct circumstances *circumstances)
{
    struct run_result result = {.tolerated = deep ? deep->tolerated : 0};
    bool booted = boot_with(runner, &runner->profile.options, &result.error);
    runner->machine->sites.deep = deep;
    bool found =
        booted && play(runner, trace, request, relief, &result, circumstances) == VERDICT_FINDING;
    runner->machine->sites.deep = false;
    text_free(&result.error);
    return found;
}

static bool persists(struct runner *runner, const struct trace *trace,
                     const struct run_request *request, enum relief relief, enum rule rule)
{
    struct circumstances unused;
    return rule != RULE_ENDLESS_LOOP && // which is too slow to try
           replay(runner, trace, request, relief, NULL, &unused) &&
           runner->checker.evidence.rule == rule;
}

static bool has_switches(const struct trace *trace)
{
    VECTOR_EACH(step, &trace->steps)
        if (step->switches[0])
            return true;
    return false;
}

static bool has_starved(const struct runner *runner)
{
    return runner->playback.failure || runner->playback.earlier_failure;
}

// After the run with call stacks. 0 if it has none.
static uint64_t guilty_moment(struct runner *runner, uint64_t start, const char *function)
{
    const struct sites *sites = &runner->machine->sites;
    const struct evidence *evidence = &runner->checker.evidence;
    struct place places[PLACE_LIMIT];
    uint64_t moment = site_moment(sites, evidence->blame
                                             ?: evidence->clue_count ? evidence->clues->site
                                                                     : 0);
    if (moment > start)
        return moment - start;
    for (size_t i = 0; i < sites->stacks.count; i++)
        if (site_moment(sites, site_of_index(i)) > moment &&
            symbols_include(places,
                            symbols_places(runner->checker.symbols, site_of_index(i), places),
                            function))
            moment = site_moment(sites, site_of_index(i));
    return (moment > start ? moment : sites->moment) - start;
}

static void call_stop(void *context)
{
    struct runner *runner = context;
    runner->stop(runner);
}

// The run with call stacks comes last, so that the machine is left as the finding describes it.
static void describe(struct runner *runner, const struct trace *trace,
                     const struct run_request *request, struct run_result *result)
{
    struct run_request quiet = {
        .work_limit = request->work_limit ? request->work_limit + 2 * result->work : 0,
        .patience = request->patience,
        .real_shortage = request->real_shortage,
        .tolerated = request->tolerated,
        .tolerated_count = request->tolerated_count};
    struct circumstances circumstances;
    enum rule rule = result->finding.rule;
    bool starved = has_starved(runner);
    bool needs_race =
        has_switches(trace) && !persists(runner, trace, &quiet, RELIEF_SWITCHES, rule);
    // There is no relief from RAM that really runs out.
    bool needs_failure =
        starved && (!persists(runner, trace, &quiet, RELIEF_SHORTAGE, rule) || has_starved(runner));
    struct sites *sites = &runner->machine->sites;
    uint64_t start = sites->moment;
    if (!replay(runner, trace, &quiet, RELIEF_NONE, result, &circumstances))
        return;
    if (!needs_race)
        memset(circumstances.races, 0, sizeof circumstances.races);
    if (!needs_failure)
        circumstances.last_failure = 0;
    verdict_write(&runner->checker, &circumstances, true, &result->finding);
    if (!request->stop)
        return;
    runner->stop = request->stop;
    sites->stop = call_stop;
    sites->context = runner;
    sites->stopping_moment = sites->moment + guilty_moment(runner, start, result->finding.function);
    replay(runner, trace, &quiet, RELIEF_NONE, result, &circumstances);
}

// While fuzzing, most cases must pass for their coverage to count.
static bool shows_boot_finding(const struct runner *runner, const struct trace *trace)
{
    return runner->boot.has_finding &&
           (!runner->checker.hasty || seed_of(trace) % BOOT_FINDING_ODDS == 0);
}

enum verdict run_trace(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, struct run_result *result)
{
    struct machine_options options = request->options;
    struct circumstances circumstances = {0};
    options_complete(&options, &trace->options);
    text_clear(&result->error);
    result->steps = result->skipped = result->unsupported = result->work = result->tolerated = 0;
    result->unjudged = result->evictions = 0;
    result->over_limit = false;
    result->options = options;
    if (!run_boot(runner, &options, &result->error))
        return result->verdict = VERDICT_ERROR;
    result->options = runner->profile.options;

    result->verdict = runner->boot.takes_steps
                          ? play(runner, trace, request, RELIEF_NONE, result, &circumstances)
                          : VERDICT_PASSED;
    bool from_boot = result->verdict == VERDICT_PASSED && shows_boot_finding(runner, trace);
    if (!from_boot && result->verdict != VERDICT_FINDING)
        return result->verdict;
    if (request->extended) {
        trace_copy(request->extended, trace);
        trace_add_steps(request->extended, &runner->probes, 0,
                        from_boot ? 0 : runner->probes.steps.count);
    }
    if (from_boot) {
        result->finding = runner->boot.finding;
        return result->verdict = VERDICT_FINDING;
    }
    verdict_write(&runner->checker, &circumstances, false, &result->finding);
    if (request->describe)
        describe(runner, request->extended ? request->extended : trace, request, result);
    return VERDICT_FINDING;
}
