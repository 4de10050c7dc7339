#include "engines/worker.h"

#include "base/clock.h"
#include "base/file.h"
#include "campaign/shared_memory.h"
#include "engines/budget.h"
#include "report/record.h"
#include "report/summary.h"
#include "run/run.h"
#include "trace/options.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

enum {
    POLL_MICROSECONDS = 2000,
    PAUSE_MICROSECONDS = 10000,
    STEP_COST = 8,
    CASE_COST = 30,
    BOOT_COST = 1000,
    TOLERATED_LIMIT = 64,
    TOLERATED_AFTER = 16, // times that a signature has come up; it has been described by then
    INTOLERANT_ODDS = 4,  // a signature may stand for two causes, so some cases tolerate nothing
};

// Once a kernel has shown an endless loop it will meet it often, so it gets less time.
static const double PATIENCE = 0.5, PATIENCE_AFTER_LOOP = 0.02;

struct worker {
    struct shared_memory *shared;
    struct slot *slot;
    struct runner *runner;
    struct coverage coverage;
    struct budget budget;
    struct tally signatures;
    uint64_t tolerated[TOLERATED_LIMIT];
    size_t tolerated_count;
    struct trace trace, extended;
    struct run_result result;
    struct worker_outcome outcome;
    const struct run_observer *listener; // these two are set during worker_try
    uint64_t own_limit;
    double patience;
    bool raced;
};

static struct moment now(struct worker *worker)
{
    return (struct moment){.seconds = clock_seconds() - worker->shared->started,
                           .cpu_seconds = clock_cpu_seconds() + worker->slot->afl_seconds,
                           .cases = shared_cases(worker->shared) + 1};
}

// The finding, if there is a name, is that of the last run.
static void post(struct worker *worker, const char *name, bool table_level, struct moment moment)
{
    struct mailbox *mailbox = &worker->slot->mailbox;
    while (mailbox->full)
        usleep(POLL_MICROSECONDS);
    snprintf(mailbox->name, sizeof mailbox->name, "%s", name);
    mailbox->rule = worker->result.finding.rule;
    memcpy(mailbox->function, worker->result.finding.function, sizeof mailbox->function);
    mailbox->table_level = table_level;
    mailbox->moment = moment;
    mailbox->content.size = worker->slot->running.size;
    memcpy(mailbox->content.bytes, worker->slot->running.bytes, mailbox->content.size);
    mailbox->full = true;
    if (worker->shared->plan.first)
        worker->shared->resting = true;
}

// If the last process in this slot died in a case, that case may be the cause.
static void examine_predecessor(struct worker *worker)
{
    struct slot *slot = worker->slot;
    if (!slot->running.size)
        return;
    slot->fatal_cases[slot->fatal_count++ % FATAL_CASE_LIMIT] =
        hash_bytes(0, slot->running.bytes, slot->running.size);
    post(worker, "", false, now(worker));
    slot->running.size = 0;
}

static bool was_fatal(const struct slot *slot, const uint8_t *bytes, size_t size)
{
    uint64_t hash = slot->fatal_count ? hash_bytes(0, bytes, size) : 0;
    for (size_t i = 0; i < MINIMUM(slot->fatal_count, FATAL_CASE_LIMIT); i++)
        if (slot->fatal_cases[i] == hash)
            return true;
    return false;
}

struct worker *worker_open(void)
{
    struct worker *worker = memory_zeroed(1, sizeof *worker);
    worker->shared = shared_attach(&worker->slot);
    const struct plan *plan = &worker->shared->plan;
    struct text error = {0};
    worker->runner = run_open(plan->targets[worker->slot->backend].path, CHECKS_STEP, &error);
    if (!worker->runner || !coverage_open(&worker->coverage, worker->runner, &error))
        fatal("%s", text_string(&error));
    worker->patience = PATIENCE;
    run_find_images_in(worker->runner, plan->folder);
    examine_predecessor(worker);
    return worker;
}

const struct coverage *worker_foreign_coverage(const struct worker *worker)
{
    return worker->slot->backend == BACKEND_IMAGE ? &worker->coverage : NULL;
}

static void after_step(void *context, const struct run_event *event)
{
    struct worker *worker = context;
    struct slot *slot = worker->slot;
    slot->outcomes[event->step->operation][event->outcome]++;
    worker->raced |= event->switch_points != 0;
    coverage_note(&worker->coverage, event->feature);
    mutate_learn(&slot->mutator, &worker->trace,
                 &(struct mutate_report){event->step, event->index, event->outcome,
                                         event->allocations, event->odd_allocation,
                                         event->switch_points, event->feature,
                                         event->instructions});
    if (worker->listener)
        worker->listener->after(worker->listener->context, event);
}

static void before_step(void *context, const struct step *step, const struct kernel_call *call)
{
    const struct run_observer *listener = ((struct worker *)context)->listener;
    listener->before(listener->context, step, call);
}

// A stored case has earned its room, except that what is cheap for the core may not be for others.
static enum size_class first_class(struct worker *worker, enum origin origin)
{
    if (origin == ORIGIN_MUTATOR)
        return SIZE_SMALL;
    const struct target *target = &worker->shared->plan.targets[worker->slot->backend];
    return origin == ORIGIN_SEED && !target->profile.has.skips_holes ? SIZE_MEDIUM : SIZE_LARGE;
}

// Runs the case with as much room as the budget has. Returns the request, without its observer.
static struct run_request attempt(struct worker *worker, enum origin origin)
{
    struct slot *slot = worker->slot;
    struct run_observer observer = {worker, worker->listener ? before_step : NULL,
                                    .after = after_step};
    enum size_class room = MAXIMUM(first_class(worker, origin), budget_room(&worker->budget));
    struct run_request request = {.observer = &observer,
                                  .extended = &worker->extended,
                                  .work_limit = worker->own_limit ?: budget_limit(room),
                                  .patience = worker->patience,
                                  .tolerated = worker->tolerated,
                                  .tolerated_count =
                                      slot->cases % INTOLERANT_ODDS ? worker->tolerated_count : 0};
    // An image's boot passes more edges than any case. A failure shows in the run.
    if (slot->backend == BACKEND_IMAGE)
        run_boot(worker->runner, &worker->trace.options, &worker->result.error);
    coverage_clear(&worker->coverage);
    run_trace(worker->runner, &worker->trace, &request, &worker->result);
    slot->steps += worker->result.steps;
    uint64_t work = MINIMUM(worker->result.work, request.work_limit);
    bool has_booted = !options_equal(&slot->profile.options, &worker->result.options);
    worker->outcome.cost =
        work + STEP_COST * worker->result.steps + CASE_COST + BOOT_COST * has_booted;
    if (origin == ORIGIN_MUTATOR && !worker->own_limit)
        budget_spend(&worker->budget, work);
    slot->mutator.frugal = worker->own_limit || budget_room(&worker->budget) == SIZE_SMALL;
    request.observer = NULL;
    return request;
}

static void save_case(struct worker *worker)
{
    struct text text = {0}, error = {0};
    worker->trace.options = worker->result.options;
    bool on_image = worker->slot->backend == BACKEND_IMAGE;
    worker->trace.backend = on_image ? BACKEND_IMAGE : BACKEND_AUTO;
    trace_print(&worker->trace, &text);
    char *path =
        text_format("%s/corpus/%s%016" PRIx64 ".trace", worker->shared->plan.folder,
                    on_image ? CORPUS_IMAGE_PREFIX : "", hash_bytes(0, text.bytes, text.length));
    tally_add(&worker->slot->corpus_files, hash_string(0, file_base_name(path)));
    if (worker->shared->corpus_count >= CORPUS_LIMIT) {
        shared_remark(worker->slot, REMARK_WARNING, "the corpus is full; new cases are not saved");
    } else if (file_exists(path)) {
        // An earlier run saved it.
    } else if (file_write(path, text.bytes, text.length, &error)) {
        worker->shared->corpus_count++;
    } else {
        char *remark = text_format("cannot add to the corpus%s", strrchr(error.bytes, ':'));
        shared_remark(worker->slot, REMARK_WARNING, remark);
        free(remark);
    }
    free(path);
    text_free(&text);
    text_free(&error);
}

static bool is_power_of_four(uint64_t count)
{
    return !(count & (count - 1)) && __builtin_ctzll(count) % 2 == 0;
}

// So that a shallow bug does not hide the rest.
static void tolerate(struct worker *worker, uint64_t signature)
{
    for (size_t i = 0; i < worker->tolerated_count; i++)
        if (worker->tolerated[i] == signature)
            return;
    if (worker->tolerated_count < TOLERATED_LIMIT)
        worker->tolerated[worker->tolerated_count++] = signature;
}

// A signature only suggests a cause, so repeats are described too, as time allows. A described
// finding is posted again ever more rarely, in case the first could not be confirmed.
static void report_finding(struct worker *worker, struct run_request request)
{
    worker->slot->failing_cases++;
    const struct finding *finding = &worker->result.finding;
    if (finding->rule == RULE_ENDLESS_LOOP)
        worker->patience = PATIENCE_AFTER_LOOP;
    bool table_level = record_is_table_level(&worker->trace, finding);
    uint64_t count = tally_add(&worker->signatures, hash_mix(finding->signature, table_level));
    if (count == TOLERATED_AFTER)
        tolerate(worker, finding->signature);
    if (!is_power_of_four(count) &&
        (finding->rule == RULE_ENDLESS_LOOP || !budget_allows_description(&worker->budget)))
        return;
    struct moment moment = now(worker);
    bool is_guess = finding->rule == RULE_LEAK; // the allocator may have been asked in haste
    request.describe = true;
    request.patience = worker->patience;
    bool repeats =
        run_trace(worker->runner, &worker->trace, &request, &worker->result) == VERDICT_FINDING;
    budget_spend_description(&worker->budget, worker->result.work);
    if (!repeats && is_guess)
        return;
    char *name = repeats ? record_name(finding) : memory_string("unsteady");
    uint64_t key = hash_string(hash_mix(worker->slot->backend, table_level), name);
    if (is_power_of_four(tally_add(&worker->shared->findings, key)))
        post(worker, name, table_level, moment);
    free(name);
}

static void report_no_verdict(struct worker *worker)
{
    struct text *error = &worker->result.error, boot = {0};
    worker->slot->abandoned_cases += !worker->result.over_limit;
    if (worker->result.over_limit)
        shared_remark(worker->slot, REMARK_ABANDONED, SUMMARY_CUT_SHORT);
    else if (worker->result.verdict == VERDICT_ERROR &&
             !run_boot(worker->runner, &worker->trace.options, &boot))
        shared_remark(worker->slot, REMARK_ERROR, text_string(&boot));
    else
        shared_remark(worker->slot, REMARK_ABANDONED, text_string(error));
    text_free(&boot);
}

// The mutator aims at the edges of the machine in force. It learns of a new one a case late.
static void share_profile(struct worker *worker)
{
    if (worker->result.verdict == VERDICT_ERROR ||
        options_equal(&worker->slot->profile.options, &worker->result.options))
        return;
    const struct kernel_profile *profile =
        run_boot(worker->runner, &worker->trace.options, &worker->result.error);
    if (profile)
        shared_copy_profile(&worker->slot->profile, profile);
}

static void run_case(struct worker *worker, enum origin origin)
{
    struct slot *slot = worker->slot;
    worker->raced = false;
    struct run_request request = attempt(worker, origin);
    share_profile(worker);
    slot->racing_cases += worker->raced;
    slot->evictions += worker->result.evictions;
    slot->unjudged += worker->result.unjudged;
    slot->unsupported += worker->result.unsupported;
    slot->modes[worker->result.options.mode]++;
    enum verdict verdict = worker->result.verdict;
    // A kernel that fails at every exit would otherwise be fuzzed without any guidance.
    bool own_steps_pass =
        verdict == VERDICT_PASSED ||
        (verdict == VERDICT_FINDING && worker->result.finding.step >= worker->trace.steps.count);
    enum novelty novelty =
        own_steps_pass ? coverage_add(&worker->coverage, &worker->shared->coverage[slot->backend])
                       : NOVELTY_NONE;
    worker->outcome.has_passed = own_steps_pass;
    worker->outcome.is_new = novelty;
    worker->outcome.has_new_edge = novelty == NOVELTY_EDGE;
    if (worker->outcome.is_new && origin != ORIGIN_CORPUS)
        save_case(worker);
    if (verdict == VERDICT_FINDING)
        report_finding(worker, request);
    else if (verdict != VERDICT_PASSED)
        report_no_verdict(worker);
    if (!own_steps_pass)
        coverage_clear(&worker->coverage);
}

// The trace is the worker's, and `running` holds it packed.
static struct worker_outcome run_in_turn(struct worker *worker, enum origin origin)
{
    struct slot *slot = worker->slot;
    worker->outcome = (struct worker_outcome){&worker->coverage, origin, .cost = CASE_COST,
                                              .trace = &worker->trace};
    if (worker->trace.steps.count && slot->running.size &&
        !was_fatal(slot, slot->running.bytes, slot->running.size)) {
        run_case(worker, origin);
        slot->engines[slot->engine]++;
        slot->cases++;
    } else {
        coverage_clear(&worker->coverage);
    }
    slot->running.size = 0;
    return worker->outcome;
}

static void wait_for_turn(const struct worker *worker)
{
    const struct slot *slot = worker->slot;
    while (slot->cases >= slot->quota || slot->paused || worker->shared->resting)
        usleep(PAUSE_MICROSECONDS);
}

struct worker_outcome worker_run(struct worker *worker, const uint8_t *bytes, size_t size)
{
    struct packed_case *running = &worker->slot->running;
    wait_for_turn(worker);
    enum origin origin = packed_read(&worker->trace, bytes, size);
    size = worker->trace.steps.count ? size : 0;
    memcpy(running->bytes, bytes, size);
    running->size = size;
    return run_in_turn(worker, origin);
}

// To boot an image takes far longer than a case, so there the machine stays as it is.
struct worker_outcome worker_try(struct worker *worker, const struct trace *trace,
                                 uint64_t work_limit, const struct run_observer *listener)
{
    struct slot *slot = worker->slot;
    wait_for_turn(worker);
    trace_copy(&worker->trace, trace);
    if (slot->backend == BACKEND_IMAGE)
        worker->trace.options = slot->machine;
    slot->running.size = packed_write(&worker->trace, ORIGIN_MUTATOR, slot->running.bytes,
                                      sizeof slot->running.bytes);
    worker->listener = listener;
    worker->own_limit = work_limit;
    run_in_turn(worker, ORIGIN_MUTATOR);
    worker->listener = NULL;
    worker->own_limit = 0;
    return worker->outcome;
}

struct runner *worker_runner(const struct worker *worker)
{
    return worker->runner;
}
