#include "backends/host/fitness.h"

#include "backends/host/call.h"
#include "backends/host/host.h"
#include "backends/host/jobs.h"
#include "backends/host/pages.h"
#include "backends/host/watcher.h"
#include "base/clock.h"

static const double TRIAL_PATIENCE = 0.5, SLOW_ANSWER = 2e-6; // in seconds

enum {
    LEAST_SEARCH = 2048 // frames
};

static struct fitness *const own = &host.fitness;

void fitness_forget(struct fitness *fitness)
{
    text_free(&fitness->unchecked);
    text_free(&fitness->unfit);
    text_free(&fitness->detected);
    text_free(&fitness->stood_in);
    text_free(&fitness->trial_reason);
}

// `lines` is a member of the profile, and `copy` is where it lives from now on.
static void add_line(const char **lines, struct text *copy, const char *subject, const char *reason)
{
    if (!copy->length && *lines)
        text_add(copy, *lines);
    if (copy->length && copy->bytes[copy->length - 1] != '\n')
        text_add(copy, "\n");
    text_printf(copy, "%s: %s\n", subject, reason);
    *lines = copy->bytes;
}

void host_note_unchecked(const char *subject, const char *reason)
{
    add_line(&host.profile->unchecked, &own->unchecked, subject, reason);
}

void host_note_unfit(const char *subject, const char *reason)
{
    host_note_unchecked(subject, reason);
    if (!own->unfit.length)
        text_printf(&own->unfit, "the host back end cannot check %s: %s", subject, reason);
    host.profile->unfit = own->unfit.bytes;
}

void host_note_slow(const char *reason)
{
    add_line(&host.profile->detected, &own->detected, "this kernel is slow to fuzz", reason);
}

void host_note_stand_in(const char *reason)
{
    if (own->stood_in.length)
        return;
    text_add(&own->stood_in, reason);
    host_note_unfit("all of the boot", reason);
}

static double seconds_per_answer(unsigned order)
{
    return (own->emptied_at[order] - own->emptied_at[order - 1]) / (double)(1UL << (order - 1));
}

// A search takes twice as long for twice as many frames. Other load only ever adds time, so the
// last two doublings are compared with the quicker of the two before them.
static bool slows_down(unsigned order)
{
    double last = seconds_per_answer(order), before = seconds_per_answer(order - 1);
    double earlier = MINIMUM(seconds_per_answer(order - 2), seconds_per_answer(order - 3));
    return last >= SLOW_ANSWER && last > 1.2 * before && last > 2.5 * earlier &&
           before > 1.4 * earlier;
}

void fitness_time_answer(size_t count)
{
    if (count & (count - 1) || host.machine.pool.searches)
        return;
    unsigned order = __builtin_ctzll(count);
    own->emptied_at[order] = clock_cpu_seconds();
    if (count < LEAST_SEARCH || !slows_down(order))
        return;
    host.machine.pool.searches = true;
    host_note_slow("its allocator searches through the frames in use, so large cases are rare. "
                   "Less RAM helps");
}

void fitness_note_eviction(const char *reason)
{
    host.machine.pool.evicts = host.machine.pool.answers.count > 0;
    host_note_unfit("what an empty allocator does, such as swapping", reason);
}

void fitness_excuse_boot(void)
{
    if (!own->stood_in.length || !machine_has_incident(&host.machine))
        return;
    struct incident failure = host.machine.incident;
    incident_clear(&host.machine.incident);
    NOTE_INCIDENT(INCIDENT_UNSUPPORTED, failure.site, "%s; after that%s %s", own->stood_in.bytes,
                  failure.kind == INCIDENT_UNSUPPORTED ? "," : " it", failure.what);
}

struct attempt {
    const char *(*code)(const void *context);
    const void *context;
    struct host_trial result;
};

static void make_attempt(void *context)
{
    struct attempt *attempt = context;
    double started = clock_cpu_seconds();
    attempt->result.failure = attempt->code(attempt->context);
    attempt->result.seconds = clock_cpu_seconds() - started;
}

static void judge_incident(const struct incident *incident, struct host_trial *result)
{
    if (incident->kind == INCIDENT_NONE)
        return;
    result->crashed = incident->kind != INCIDENT_UNSUPPORTED;
    text_clear(&own->trial_reason);
    text_printf(&own->trial_reason, "%s%s", result->crashed ? "when it was tried, the kernel " : "",
                incident->what);
    result->failure = own->trial_reason.bytes;
}

// The boot's own call into the library is under way, and must go on afterwards as it was.
struct host_trial host_try(const char *(*code)(const void *context), const void *context)
{
    struct attempt attempt = {.code = code, .context = context};
    if (!host.watches && watcher_is_present()) // nothing could take its writes back
        return attempt.result;
    struct hart_call boot = *host.call;
    struct incident earlier = host.machine.incident;
    incident_clear(&host.machine.incident);
    if (!host.watches)
        pages_snapshot(true);
    struct machine_trial trial = jobs_begin_trial();
    call_guarded(make_attempt, &attempt, TRIAL_PATIENCE);
    jobs_undo_trial(trial);
    pages_release();
    judge_incident(&host.machine.incident, &attempt.result);
    host.machine.incident = earlier;
    host.machine.hart->allocator = (struct allocator_call){0};
    host.idle.exempt = true;
    *host.call = boot;
    state_select_hart(host.machine.hart->id);
    return attempt.result;
}
