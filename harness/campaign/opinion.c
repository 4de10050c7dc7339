#include "campaign/opinion.h"

#include "campaign/retime.h"
#include "report/record.h"

#include <string.h>

struct hearing {
    struct runner *runner;
    const struct finding *claimed;
    struct opinion *opinion;
    struct trace trace, extended;
    struct run_result result;
    bool needs_injection; // it showed, but not once the shortage was real
    uint8_t *outcomes[2]; // for each step, of the first run and the image's: 0, or 1 + the outcome
    size_t step_count;
    unsigned noting; // which of the two is being filled
};

// A kernel that runs wild dies in a way that depends on the machine under it.
static bool is_crash(enum rule rule)
{
    return (rule >= RULE_PANIC && rule <= RULE_LOCK_MISUSE) || rule == RULE_OUTSIDE_RAM;
}

bool opinion_agrees(const struct finding *a, const struct finding *b)
{
    return a->rule == b->rule || (a->step == b->step && (strcmp(a->function, b->function) == 0 ||
                                                         (is_crash(a->rule) && is_crash(b->rule))));
}

static bool is_claimed(const void *claimed, const struct finding *finding)
{
    return opinion_agrees(claimed, finding);
}

static void note_outcome(void *context, const struct run_event *event)
{
    struct hearing *hearing = context;
    if (event->index < hearing->step_count)
        hearing->outcomes[hearing->noting][event->index] = 1 + event->outcome;
}

static bool outlasts_real_shortage(struct hearing *hearing, const struct tolerance *tolerance)
{
    struct run_request request = {.real_shortage = true};
    struct run_result result = {0};
    request = behind_request(request, tolerance);
    bool stays =
        !hearing->result.finding.needs_shortage ||
        run_trace(hearing->runner, &hearing->extended, &request, &result) != VERDICT_PASSED;
    text_free(&result.error);
    hearing->needs_injection |= !stays;
    return stays;
}

static void keep_finding(struct hearing *hearing)
{
    struct opinion *opinion = hearing->opinion;
    opinion->has_finding = true;
    opinion->finding = hearing->result.finding;
    trace_copy(&opinion->trace, &hearing->extended);
    opinion->trace.options = hearing->result.options;
    opinion->trace.backend = BACKEND_IMAGE;
}

static bool run_on_image(struct hearing *hearing, const struct trace *trace,
                         const struct run_observer *observer)
{
    struct run_request request = {
        .observer = observer, .describe = true, .extended = &hearing->extended};
    struct tolerance tolerance;
    if (run_trace(hearing->runner, trace, &request, &hearing->result) != VERDICT_FINDING)
        return false;
    bool agrees = behind_seek(hearing->runner, trace, &request, is_claimed, hearing->claimed,
                              &tolerance, &hearing->result);
    if ((!agrees && hearing->opinion->has_finding) || !outlasts_real_shortage(hearing, &tolerance))
        return false;
    keep_finding(hearing);
    return agrees;
}

static bool shows_when_moved(void *hearing, const struct trace *candidate)
{
    return run_on_image(hearing, candidate, NULL);
}

// The host's machine has sizes of its own. A tree's image has one machine, and the core's takes
// few.
static void fit_to_image(struct trace *trace, enum kernel_kind kind)
{
    struct machine_options host = trace->options;
    trace->options = (struct machine_options){.strict = host.strict, .posix = host.posix};
    if (kind != KERNEL_CORE)
        return;
    trace->options.mode = host.mode;
    trace->options.harts = host.harts;
    trace->options.asids = host.asids == 1;
    trace->options.firmware = host.firmware;
}

static void tell_difference(const struct hearing *hearing, struct text *out)
{
    const struct opinion *opinion = hearing->opinion;
    const uint8_t *before = hearing->outcomes[0], *now = hearing->outcomes[1];
    size_t step = 0;
    while (step < hearing->claimed->step && step < hearing->step_count && before[step] == now[step])
        step++;
    if (hearing->needs_injection)
        text_add(out, "it goes away when memory really runs out");
    else if (opinion->has_finding)
        text_printf(out, "the image shows %s in %s instead", rule_name(opinion->finding.rule),
                    opinion->finding.function);
    else if (step == hearing->step_count || !now[step])
        text_add(out, "the image breaks no rule");
    else if (before[step])
        text_printf(out, "step %zu gives %s on the host, but %s on the image", step + 1,
                    outcome_name(before[step] - 1), outcome_name(now[step] - 1));
    else
        text_printf(out, "on the image, step %zu gives %s and breaks no rule", step + 1,
                    outcome_name(now[step] - 1));
}

static bool has_injection(const struct trace *trace)
{
    VECTOR_EACH(step, &trace->steps)
        if (step->fail || step->operation == OP_PRESSURE)
            return true;
    return false;
}

// Why the image's run says nothing about the finding, or NULL if it does.
static const char *obstacle(const struct hearing *hearing)
{
    const struct run_result *result = &hearing->result;
    if (result->verdict == VERDICT_ERROR || result->verdict == VERDICT_ABANDONED)
        return text_string(&result->error);
    if (result->unsupported)
        return "the image cannot take all of its steps";
    // A finding of the boot has step 0, but lets the trace run.
    size_t step = hearing->claimed->step;
    if (result->verdict == VERDICT_FINDING && result->finding.step < step &&
        step < hearing->step_count && !hearing->outcomes[1][step])
        return "another finding stops the image at an earlier step";
    return NULL;
}

static enum opinion_kind hear(struct hearing *hearing, struct text *reason)
{
    const struct finding *claimed = hearing->claimed;
    struct run_observer observer = {.context = hearing, .after = note_outcome};
    hearing->noting = 1;
    if (run_on_image(hearing, &hearing->trace, &observer))
        return OPINION_CONFIRMED;
    const char *in_the_way = obstacle(hearing);
    if (in_the_way) {
        text_printf(reason, "%.*s", (int)strcspn(in_the_way, "\n"), in_the_way);
        return OPINION_NONE;
    }
    bool timed =
        (claimed->needs_race || claimed->needs_shortage) && retime_applies(&hearing->trace);
    enum retiming retiming =
        timed ? retime_search(hearing->runner, &hearing->trace, &(struct machine_options){0},
                              shows_when_moved, hearing)
              : RETIMING_NONE;
    if (retiming == RETIMING_FOUND)
        return OPINION_CONFIRMED;
    tell_difference(hearing, reason);
    if (retiming == RETIMING_UNFINISHED)
        text_add(reason, ", but not every timing could be tried");
    else if (claimed->needs_shortage && !has_injection(&hearing->trace))
        text_add(reason, ", but its memory runs out at another moment");
    else
        return OPINION_REFUTED;
    return OPINION_NONE;
}

static void note_first_outcomes(struct hearing *hearing, struct runner *runner,
                                struct run_request request)
{
    struct run_observer observer = {.context = hearing, .after = note_outcome};
    request.observer = &observer;
    request.describe = false;
    request.extended = NULL;
    if (hearing->claimed->rule != RULE_ENDLESS_LOOP) // which is too slow to run again
        run_trace(runner, &hearing->trace, &request, &hearing->result);
}

static void ask_image(struct builds *builds, struct hearing *hearing,
                      const struct run_request *request)
{
    struct opinion *opinion = hearing->opinion;
    bool from_host = builds->open == BACKEND_HOST;
    note_first_outcomes(hearing, builds->runner, *request);
    if (from_host)
        fit_to_image(&hearing->trace, builds->kind);
    hearing->runner = builds_open(builds, BACKEND_IMAGE);
    if (!hearing->runner) {
        char *gist = builds_gist(text_string(&builds->of[BACKEND_IMAGE].failure));
        text_add(&opinion->reason, gist);
        free(gist);
        return;
    }
    opinion->kind = hear(hearing, &opinion->reason);
    // The host runs the core itself, on more machines and under more rules than the image has.
    if (opinion->kind == OPINION_REFUTED && from_host && builds->kind == KERNEL_CORE)
        opinion->kind = OPINION_NONE;
}

void opinion_seek(struct builds *builds, const struct trace *trace,
                  const struct run_request *request, const struct finding *finding,
                  struct opinion *opinion)
{
    opinion_free(opinion);
    if (builds->open == BACKEND_IMAGE && !(finding->needs_shortage && has_injection(trace))) {
        opinion->kind = OPINION_CONFIRMED;
        return;
    }
    if (record_is_table_level(trace, finding))
        return;
    struct hearing hearing = {
        .claimed = finding,
        .opinion = opinion,
        .outcomes = {memory_zeroed(trace->steps.count, 1), memory_zeroed(trace->steps.count, 1)},
        .step_count = trace->steps.count};
    trace_copy(&hearing.trace, trace);
    hearing.trace.options = request->options;
    options_complete(&hearing.trace.options, &trace->options);
    ask_image(builds, &hearing, request);
    trace_free(&hearing.trace);
    trace_free(&hearing.extended);
    text_free(&hearing.result.error);
    free(hearing.outcomes[0]);
    free(hearing.outcomes[1]);
}

void opinion_free(struct opinion *opinion)
{
    text_free(&opinion->reason);
    trace_free(&opinion->trace);
    opinion->kind = OPINION_NONE;
    opinion->has_finding = false;
}
