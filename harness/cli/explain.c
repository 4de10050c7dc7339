// vmfuzz explain TRACE
#include "cli/kernel.h"

#include "cli/changes.h"
#include "cli/fields.h"
#include "interface/space.h"
#include "report/escape.h"
#include "report/record.h"

#include <string.h>

struct narrator {
    struct runner *runner;
    const struct trace *trace;
    const struct geometry *geometry;
    json_t *steps;   // for --json; otherwise NULL, and each step is printed when it is over
    uint64_t *times; // that each step has run so far
    bool began;
    struct text lines; // about the step in progress
    struct kernel_call call;
    struct changes changes;
};

static json_t *split_lines(const struct text *text)
{
    json_t *lines = json_array();
    for (const char *next = text_string(text), *end; (end = strchr(next, '\n')); next = end + 1)
        json_array_append_new(lines, json_stringn(next, end - next));
    return lines;
}

static void print_indented(const struct text *text)
{
    for (const char *next = text_string(text), *end; (end = strchr(next, '\n')); next = end + 1)
        printf("       %.*s\n", (int)(end - next), next);
}

// `number` counts from 1; 0 is the boot.
static void tell(struct narrator *narrator, size_t number, const char *result)
{
    struct text step = {0};
    if (number)
        trace_print_step(narrator->trace, &narrator->trace->steps.items[number - 1], &step);
    else
        text_add(&step, "boot");
    changes_report(&narrator->changes, narrator->runner, &narrator->lines);
    if (narrator->steps) {
        json_array_append_new(narrator->steps,
                              json_pack("{sI so ss so}", "number", (json_int_t)number, "step",
                                        escape_json(step.bytes), "result", result, "lines",
                                        split_lines(&narrator->lines)));
    } else {
        printf("%3zu  %s: %s\n", number, step.bytes, result);
        print_indented(&narrator->lines);
    }
    text_clear(&narrator->lines);
    text_free(&step);
}

static void add_walk(struct narrator *narrator, unsigned space, uint64_t address, bool only_faults)
{
    unsigned needs = operation_table[narrator->call.operation].needs;
    enum access access = needs == ENTRY_W   ? ACCESS_STORE
                         : needs == ENTRY_X ? ACCESS_FETCH
                                            : ACCESS_LOAD;
    struct translation translation;
    if (!run_translate(narrator->runner, space, address, access, &translation) ||
        (only_faults && !translation.fault))
        return;
    text_printf(&narrator->lines, "the walk for a %s by %s at 0x%lx, %s the step:\n",
                needs == ENTRY_W   ? "store"
                : needs == ENTRY_X ? "fetch"
                                   : "load",
                space_label(space).text, address, only_faults ? "before" : "after");
    fields_describe_walk(narrator->geometry, &translation, &narrator->lines);
}

static void before(void *context, const struct step *step, const struct kernel_call *call)
{
    struct narrator *narrator = context;
    narrator->call = *call;
    text_clear(&narrator->lines);
    if (operation_table[step->operation].needs)
        add_walk(narrator, call->space, call->operands[0], true);
}

static void called(void *context, const struct kernel_call *call, const struct kernel_reply *reply,
                   bool implied)
{
    struct narrator *narrator = context;
    (void)reply;
    if (implied && call->operation == OP_EXEC && !narrator->began)
        tell(narrator, 0, "ok");
    narrator->began = true;
}

static void after(void *context, const struct run_event *event)
{
    struct narrator *narrator = context;
    enum operation operation = event->step->operation;
    char result[48];
    uint64_t times = ++narrator->times[event->index];
    // Of a loop, the first round and the last are told.
    if (times != MAXIMUM(event->step->repeat, 1) && times < step_times(event->step))
        return;
    bool has_value = event->outcome == OUTCOME_OK &&
                     (operation_table[operation].result || operation == OP_WALKADDR);
    snprintf(result, sizeof result, has_value ? "%s, 0x%02lx" : "%s", outcome_name(event->outcome),
             event->value);
    if (event->starved)
        text_add(&narrator->lines, "an allocation failed\n");
    tell(narrator, event->index + 1, result);
}

static void tell_failure(struct narrator *narrator, const struct finding *finding)
{
    for (unsigned i = 0; i < finding->walk_count; i++) {
        const struct picture_walk *walk = &finding->walks[i];
        add_walk(narrator, space_from_label(walk->space), walk->address, false);
    }
    bool in_step = finding->step < narrator->trace->steps.count;
    tell(narrator, in_step ? finding->step + 1 : 0, rule_name(finding->rule));
}

static json_t *list_spaces(const struct narrator *narrator)
{
    json_t *spaces = json_object();
    struct text listing = {0};
    for (unsigned space = 0; space < SPACE_LIMIT; space++) {
        text_clear(&listing);
        if (!changes_list_space(narrator->runner, space, 2 * narrator->geometry->entry_bytes,
                                &listing))
            continue;
        if (narrator->steps)
            json_object_set_new(spaces, space_label(space).text, split_lines(&listing));
        else
            printf("\n%s at the end:\n%s", space_label(space).text, listing.bytes);
    }
    text_free(&listing);
    return spaces;
}

// Runs the trace once more, and tells each step. Returns its spaces, for --json.
static json_t *narrate(struct narrator *narrator, const struct examination *examination)
{
    struct run_observer observer = {narrator, before, called, after};
    struct run_request request = examine_request(examination);
    struct run_result result = {0};
    request.observer = &observer;
    options_complete(&request.options, &examination->trace.options);
    const struct kernel_profile *profile =
        run_boot(narrator->runner, &request.options, &result.error);
    if (!profile)
        fatal("%s", text_string(&result.error));
    narrator->geometry = geometry_of(profile->options.mode);
    if (run_trace(narrator->runner, narrator->trace, &request, &result) == VERDICT_FINDING)
        tell_failure(narrator, &result.finding);
    text_free(&result.error);
    return list_spaces(narrator);
}

int cli_explain(const struct cli_options *options)
{
    const char *argument = options->arguments.items[0];
    if (!file_exists(argument) && !strchr(argument, '.'))
        return cli_explain_rule(options);
    struct builds builds = cli_builds(options, CHECKS_STEP);
    struct examination examination;
    bool found = cli_examine(options, &builds, &examination) == VERDICT_FINDING;
    struct narrator narrator = {
        .runner = builds.runner,
        .trace = &examination.trace,
        .steps = options->json ? json_array() : NULL,
        .times = memory_zeroed(examination.trace.steps.count + 1, sizeof *narrator.times),
    };
    json_t *spaces = narrate(&narrator, &examination);
    json_t *record = found ? cli_record(options, options->arguments.items[0], &examination) : NULL;
    if (options->json) {
        cli_print_json(json_pack("{so sO so}", "steps", narrator.steps, "spaces", spaces,
                                 "findings", record ? json_pack("[O]", record) : json_array()));
    } else if (record) {
        putchar('\n');
        record_show(record);
    }
    json_decref(record);
    json_decref(spaces);
    free(narrator.times);
    changes_free(&narrator.changes);
    text_free(&narrator.lines);
    examine_free(&examination);
    builds_close(&builds);
    return found ? STATUS_FINDINGS : STATUS_CLEAN;
}
