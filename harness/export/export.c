#include "export/export.h"

#include "export/realistic.h"
#include "export/source.h"

enum {
    UNROLLED_LIMIT = 64
};

static struct runner *open_kernel(const struct export_request *request, enum checks checks,
                                  struct text *error)
{
    struct runner *runner =
        run_open(checks == CHECKS_NONE ? request->unchecked : request->checked, checks, error);
    if (runner)
        run_find_images_in(runner, request->image_folder);
    return runner;
}

static bool find(struct runner *runner, const struct trace *trace, struct run_result *result,
                 struct text *error)
{
    const struct kernel_profile *profile = run_boot(runner, &trace->options, error);
    if (!profile)
        return false;
    if (profile->has.any_machine || !profile->trampoline)
        return text_fail(error, "the program is for xv6, and this kernel is not an xv6 tree");
    enum verdict verdict =
        run_trace(runner, trace, &(struct run_request){.describe = true}, result);
    if (verdict == VERDICT_PASSED)
        return text_fail(error, "it has no finding on this kernel");
    if (verdict != VERDICT_FINDING)
        return text_fail(error, "%s", text_string(&result->error));
    enum rule rule = result->finding.rule;
    if (rule == RULE_STALE_TRANSLATION || rule == RULE_STALE_INSTRUCTION ||
        rule == RULE_ACCESSED_DIRTY)
        return text_fail(error, "%s takes a stricter CPU than QEMU, which hides it",
                         rule_name(rule));
    if (result->steps + result->skipped == 0)
        return text_fail(error, "%s shows during the boot, before any program runs",
                         rule_name(rule));
    return true;
}

// The first reason for which a witness cannot be written is the one that is given.
static bool write_program(struct runner *runner, witness_list *witnesses,
                          const struct finding *finding, struct text *program, struct text *error)
{
    struct text later_reasons = {0};
    bool confirmed = false, written = false;
    for (size_t i = 0; i < witnesses->count && !written; i++) {
        struct exhibit exhibit = {finding, .witness = &witnesses->items[i]};
        struct text *reason = confirmed ? &later_reasons : error;
        if (!witness_confirm(runner, &witnesses->items[i]))
            continue;
        confirmed = true;
        written = recording_make(&exhibit.recording, runner, exhibit.witness, reason) &&
                  layout_recording(&exhibit.recording, &exhibit.layout, reason) &&
                  source_write(&exhibit, program, reason);
        recording_free(&exhibit.recording);
        text_free(&exhibit.layout.exec_arguments);
    }
    text_free(&later_reasons);
    if (!confirmed)
        text_printf(error,
                    "%s leaves no mark that a process could see, in any of %zu ways of "
                    "looking; `vmfuzz explain` shows it",
                    rule_name(finding->rule), witnesses->count);
    return written;
}

// A program has no loops, so each round gets steps of its own.
static bool unroll(const struct trace *trace, struct trace *unrolled, struct text *error)
{
    for (size_t first = 0, end; first < trace->steps.count; first = end) {
        uint32_t rounds = MAXIMUM(trace->steps.items[first].rounds, 1);
        end = trace_loop_end(trace, first);
        if (rounds > 1 && rounds * (end - first) > UNROLLED_LIMIT)
            return text_fail(error, "it has a loop of more than %d steps in all", UNROLLED_LIMIT);
        while (rounds-- > 0) {
            size_t start = unrolled->steps.count;
            trace_add_steps(unrolled, trace, first, end - first);
            // Steps do not run at once across the start or the end of a round.
            unrolled->steps.items[start].concurrent = false;
        }
    }
    VECTOR_EACH(step, &unrolled->steps)
        step->rounds = 0;
    return true;
}

bool export_program(const struct export_request *request, struct text *program,
                    struct finding *finding, struct text *error)
{
    struct trace chosen = {0}, realistic = {0};
    struct run_result result = {0};
    witness_list witnesses = {0};
    chosen.backend = request->trace->backend;
    chosen.options = request->options;
    options_complete(&chosen.options, &request->trace->options);
    struct runner *runner =
        unroll(request->trace, &chosen, error) ? open_kernel(request, CHECKS_STEP, error) : NULL;
    bool good = runner && find(runner, &chosen, &result, error);
    *finding = result.finding;
    good = good && realistic_rewrite(runner, &chosen, &realistic, &result, error);
    if (good)
        witness_propose(runner, &realistic, &result.finding, &witnesses);
    run_close(runner);
    runner = good ? open_kernel(request, CHECKS_NONE, error) : NULL;
    good = runner && write_program(runner, &witnesses, finding, program, error);
    run_close(runner);
    witness_free(&witnesses);
    text_free(&result.error);
    trace_free(&chosen);
    trace_free(&realistic);
    return good;
}
