#include "run/run.h"

#include "base/random.h"
#include "run/action.h"
#include "run/allocator.h"
#include "run/boot.h"
#include "run/probe.h"

#include <malloc.h>
#include <string.h>

static const double DEFAULT_PATIENCE = 2;

enum { // in units of work
    BIG_CASE = 2000,
    TRIM_INTERVAL = 500000,
};

enum {
    BOOT_FINDING_ODDS = 16
};

// What a repeat of the run leaves out, to learn whether a finding needs it.
enum relief {
    RELIEF_NONE,
    RELIEF_SWITCHES,
    RELIEF_SHORTAGE,
};

static struct trace probes;

struct runner *run_open(const char *library, enum checks checks, struct text *error)
{
    if (guest.runner)
        fatal("a kernel is already open in this process");
    guest.checks = checks;
    if (!guest_load(library, error))
        return NULL;
    return guest.runner = memory_zeroed(1, sizeof *guest.runner);
}

void run_close(struct runner *runner)
{
    if (!runner)
        return;
    boot_forget();
    world_reset();
    guest_unload();
    guest.runner = NULL;
    free(runner->image_folder);
    free(runner);
}

void run_find_images_in(struct runner *runner, const char *folder)
{
    free(runner->image_folder);
    runner->image_folder = folder ? memory_string(folder) : NULL;
}

const struct kernel_profile *run_boot(struct runner *runner, const struct machine_options *options,
                                      struct text *error)
{
    (void)runner;
    guest.patience = DEFAULT_PATIENCE;
    world.hasty = false;
    return boot_with(options, error) ? &boot.profile : NULL;
}

static uint64_t seed_of(const struct trace *trace)
{
    uint64_t seed = trace->steps.count;
    VECTOR_EACH(step, &trace->steps)
        seed = hash_mix(seed, step->operands[0].offset << 8 | step->operation);
    return seed;
}

static enum verdict verdict_of_stop(struct run_result *result)
{
    if (stage.broken)
        return VERDICT_ERROR;
    if (!evidence.found && incident.kind >= INCIDENT_UNSUPPORTED) {
        text_add(&result->error, incident.what);
        return VERDICT_ABANDONED;
    }
    evidence_from_incident();
    return VERDICT_FINDING;
}

// Without this, a night's campaign would hold the peaks of all its biggest cases at once.
static void trim_memory(void)
{
    world_reset();
    world_trim();
    stage_free_buffers();
    malloc_trim(0);
}

static void set_stage(const struct run_request *request, enum relief relief,
                      struct run_result *result)
{
    static uint64_t work_since_trim;
    work_since_trim += request->work_limit && pool.work > BIG_CASE ? pool.work : 0;
    if (work_since_trim > TRIM_INTERVAL) {
        work_since_trim = 0;
        trim_memory();
    }
    boot_restore();
    memset(blocks, 0, sizeof blocks);
    stage = (struct stage){.observer = request->observer,
                           .error = &result->error,
                           .plentiful = relief == RELIEF_SHORTAGE};
    world.hasty = request->extended && !request->describe;
    guest.patience = request->patience ? request->patience : DEFAULT_PATIENCE;
    pool.work_limit = request->work_limit ? request->work_limit : UINT64_MAX;
    result->steps = result->skipped = result->unsupported = 0;
    if (stage.observer && stage.observer->called && boot.profile.process_operations) {
        struct text unused = {0};
        image_fill_call(image_get_first(&unused), &boot.call);
        stage.observer->called(stage.observer->context, &boot.call, &boot.reply, true);
    }
}

static enum verdict play(const struct trace *trace, const struct run_request *request,
                         enum relief relief, struct player *player)
{
    struct run_result *result = player->result;
    set_stage(request, relief, result);
    *player = (struct player){.result = result, .serial = relief == RELIEF_SWITCHES};
    trace_clear(&probes);
    bool passed = steps_play(player, trace, 0);
    if (passed && request->extended && !ram.unwatched) {
        player->first_index = trace->steps.count;
        // The trace itself has passed, even if the probes prove too much.
        passed = probe_run(player, &probes, seed_of(trace)) ||
                 (!evidence.found && incident.kind >= INCIDENT_UNSUPPORTED);
    }

    result->work = pool.work;
    result->over_limit = !passed && !evidence.found && incident.kind == INCIDENT_TOO_MUCH_WORK;
    // A failure that merely ends a process brings to light what an earlier one did.
    bool latent = evidence.found && evidence.may_stem_from_failure &&
                  evidence.rule != RULE_TRAP_PAGES && stage.earlier_failure;
    player->circumstances.last_failure =
        latent || !stage.failure ? stage.earlier_failure : stage.failure;
    if (stage.implied_at_stop)
        player->circumstances.operation = stage.implied_at_stop - 1;
    return passed ? VERDICT_PASSED : verdict_of_stop(result);
}

static bool persists(const struct trace *trace, const struct run_request *request,
                     enum relief relief, enum rule rule)
{
    struct run_result result = {0};
    struct player player = {.result = &result};
    bool found = boot_with(&boot.profile.options, &result.error) &&
                 play(trace, request, relief, &player) == VERDICT_FINDING && evidence.rule == rule;
    text_free(&result.error);
    return found;
}

static bool has_switches(const struct trace *trace)
{
    VECTOR_EACH(step, &trace->steps)
        if (step->switches[0])
            return true;
    return false;
}

// The run with call stacks comes last, so that the machine is left as the finding describes it.
static void describe(const struct trace *trace, const struct run_request *request,
                     struct run_result *result)
{
    struct run_request quiet = {
        .work_limit = request->work_limit ? request->work_limit + 2 * result->work : 0,
        .patience = request->patience};
    struct run_result repeated = {0};
    struct player player = {.result = &repeated};
    enum rule rule = result->finding.rule;
    bool slow = rule == RULE_ENDLESS_LOOP, starved = stage.failure || stage.earlier_failure;
    bool needs_race =
        has_switches(trace) && (slow || !persists(trace, &quiet, RELIEF_SWITCHES, rule));
    bool needs_failure = starved && (slow || !persists(trace, &quiet, RELIEF_SHORTAGE, rule));
    sites.deep = boot_with(&result->options, &repeated.error);
    bool again = sites.deep && play(trace, &quiet, RELIEF_NONE, &player) == VERDICT_FINDING;
    sites.deep = false;
    text_free(&repeated.error);
    if (!needs_race)
        memset(player.circumstances.races, 0, sizeof player.circumstances.races);
    if (!needs_failure)
        player.circumstances.last_failure = 0;
    if (again)
        verdict_write(&player.circumstances, true, &result->finding);
}

// While fuzzing, most cases must pass for their coverage to count.
static bool shows_boot_finding(const struct trace *trace)
{
    return boot.has_finding && (!world.hasty || seed_of(trace) % BOOT_FINDING_ODDS == 0);
}

enum verdict run_trace(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, struct run_result *result)
{
    struct machine_options options = request->options;
    struct player player = {.result = result};
    options_complete(&options, &trace->options);
    text_clear(&result->error);
    result->steps = result->skipped = result->unsupported = result->work = 0;
    result->over_limit = false;
    result->options = options;
    if (!run_boot(runner, &options, &result->error))
        return result->verdict = VERDICT_ERROR;
    result->options = boot.profile.options;
    trace_clear(&probes);
    result->verdict =
        boot.takes_steps ? play(trace, request, RELIEF_NONE, &player) : VERDICT_PASSED;
    bool from_boot = result->verdict == VERDICT_PASSED && shows_boot_finding(trace);
    if (from_boot) {
        trace_clear(&probes);
        result->verdict = VERDICT_FINDING;
    }
    if (result->verdict != VERDICT_FINDING)
        return result->verdict;

    if (request->extended) {
        trace_copy(request->extended, trace);
        trace_add_steps(request->extended, &probes, 0, probes.steps.count);
    }
    if (from_boot) {
        result->finding = boot.finding;
        return VERDICT_FINDING;
    }
    verdict_write(&player.circumstances, false, &result->finding);
    if (request->describe)
        describe(request->extended ? request->extended : trace, request, result);
    return VERDICT_FINDING;
}
