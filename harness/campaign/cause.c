#include "campaign/cause.h"

#include "report/field.h"
#include "report/record.h"

#include <string.h>

enum {
    VARIED_STEP_LIMIT = 16, // in a longer trace, a step less says little
    WORK_LIMIT = 2000000,
};

static const double PATIENCE = 0.05;

// After these, the kernel may go on to break any rule anywhere.
static const bool corrupts[RULE_COUNT] = {
    [RULE_SHARED_FRAME] = true,   [RULE_ISSUED_TWICE] = true,      [RULE_FREED_TWICE] = true,
    [RULE_USE_AFTER_FREE] = true, [RULE_MAPPED_AFTER_FREE] = true, [RULE_LINKED_TWICE] = true,
    [RULE_NOT_ZEROED] = true,     [RULE_LOCK_MISUSE] = true,
};

struct search {
    struct runner *runner;
    const struct trace *trace;
    const struct finding *finding;
    struct trace varied;
    struct run_result result;
    json_t *kin;
};

// The trace is as short as it can be, so a variation that still fails has met the same code. If the
// last step differs, its rule must stay; if an earlier one does, its function.
static void try_variation(struct search *search, bool last_differs)
{
    struct run_request request = {.describe = true, .work_limit = WORK_LIMIT, .patience = PATIENCE};
    const struct finding *found = &search->result.finding, *own = search->finding;
    if (run_trace(search->runner, &search->varied, &request, &search->result) != VERDICT_FINDING)
        return;
    if (corrupts[found->rule] ||
        (last_differs ? found->rule == own->rule : strcmp(found->function, own->function) == 0)) {
        char *name = record_name(found);
        json_object_set_new(search->kin, name, json_true());
        free(name);
    }
}

static void try_without(struct search *search, size_t index)
{
    const struct trace *trace = search->trace;
    struct trace *varied = &search->varied;
    trace_clear(varied);
    varied->options = trace->options;
    trace_add_steps(varied, trace, 0, index);
    trace_add_steps(varied, trace, index + 1, trace->steps.count - index - 1);
    // A child that is never forked leaves its steps to its parent.
    const struct step *gone = &trace->steps.items[index];
    VECTOR_EACH(step, &varied->steps)
        if (operation_has(gone->operation, TRAIT_SPAWNS) && gone->subject == SUBJECT_PROCESS &&
            step->subject == SUBJECT_PROCESS && step->name == gone->other)
            step->name = gone->name;
    try_variation(search, false);
}

// What a load or a store of one byte shows too is not the fault of the copy.
static void try_plain_accesses(struct search *search)
{
    trace_copy(&search->varied, search->trace);
    struct step *last = &search->varied.steps.items[search->finding->step], before = *last;
    if (!operation_table[last->operation].needs)
        return;
    for (enum operation operation = OP_LOAD; operation <= OP_STORE; operation++) {
        *last = before;
        last->operation = operation;
        last->expectation = EXPECT_NOTHING;
        for (unsigned i = 1; i < OPERAND_LIMIT; i++)
            last->operands[i] =
                (struct operand){.offset = operation_operand(operation, i) == OPERAND_BYTE};
        try_variation(search, true);
    }
}

static void try_shorter_copy(struct search *search)
{
    trace_copy(&search->varied, search->trace);
    struct step *last = &search->varied.steps.items[search->finding->step];
    unsigned length = operation_find_operand(last->operation, OPERAND_COPY_LENGTH);
    if (length == OPERAND_LIMIT)
        return;
    last->operands[length] = (struct operand){.offset = 1};
    try_variation(search, false);
}

json_t *cause_find_kin(struct runner *runner, const struct trace *trace,
                       const struct finding *finding)
{
    struct search search = {
        .runner = runner, .trace = trace, .finding = finding, .kin = json_object()};
    if (finding->step < trace->steps.count && trace->steps.count <= VARIED_STEP_LIMIT) {
        for (size_t i = 0; i < trace->steps.count; i++)
            try_without(&search, i);
        try_plain_accesses(&search);
        try_shorter_copy(&search);
    }
    trace_free(&search.varied);
    text_free(&search.result.error);
    return search.kin;
}

bool cause_make_serial(struct trace *serial, const struct trace *trace, unsigned turn)
{
    const struct step *steps = trace->steps.items;
    size_t widest = 0;
    trace_clear(serial);
    serial->options = trace->options;
    for (size_t first = 0, count; first < trace->steps.count; first += count) {
        for (count = 1; first + count < trace->steps.count && steps[first + count].concurrent;)
            count++;
        for (size_t i = 0; i < count; i++) {
            trace_add_steps(serial, trace, first + (i + turn) % count, 1);
            struct step *step = &serial->steps.items[first + i];
            step->concurrent = false;
            memset(step->switches, 0, sizeof step->switches);
        }
        widest = MAXIMUM(widest, count);
    }
    return widest > 1 && turn < widest;
}

static bool same(const json_t *a, const json_t *b, const char *field)
{
    return json_equal(json_object_get(a, field), json_object_get(b, field));
}

static bool agree(const json_t *a, const json_t *b, const char *flag)
{
    return field_flag(a, flag) == field_flag(b, flag);
}

static bool is_kin(const json_t *a, const json_t *b)
{
    return json_object_get(json_object_get(a, "kin"), field_text(b, "name"));
}

static bool has_rule(const json_t *record, enum rule rule)
{
    return strcmp(field_text(record, "rule"), rule_name(rule)) == 0;
}

static bool is_lock_trouble(const json_t *record)
{
    return has_rule(record, RULE_DEADLOCK) || has_rule(record, RULE_LOCK_MISUSE);
}

// Which of these a stray pointer breaks depends only on where it lands.
static bool is_stray_access(const json_t *record)
{
    return has_rule(record, RULE_WILD_ACCESS) || has_rule(record, RULE_USE_AFTER_FREE) ||
           has_rule(record, RULE_OUTSIDE_RAM) || has_rule(record, RULE_WRONG_BYTES);
}

// The line of the first clue is the one that did the harm.
static bool share_a_line(const json_t *a, const json_t *b)
{
    const json_t *first = json_array_get(json_object_get(a, "clues"), 0);
    const json_t *second = json_array_get(json_object_get(b, "clues"), 0);
    if (!same(first, second, "file") || !same(first, second, "line"))
        return false;
    bool one_function = same(a, b, "function"), alike = agree(a, b, "needs_shortage");
    if (has_rule(a, RULE_PANIC) && has_rule(b, RULE_PANIC))
        return one_function || alike;
    return is_stray_access(a) && is_stray_access(b) && one_function && alike;
}

// Whoever meets a lock that was left held, the clues name the line that took it.
static bool share_a_lock(const json_t *a, const json_t *b)
{
    if (!is_lock_trouble(a) || !is_lock_trouble(b) || !agree(a, b, "needs_race"))
        return false;
    FIELD_EACH(first, a, "clues")
        FIELD_EACH(second, b, "clues")
            if (same(first, second, "file") && same(first, second, "line"))
                return true;
    return false;
}

// The harm of a race is a matter of luck, but the code that takes part is not.
static bool race_in_one_function(const json_t *a, const json_t *b)
{
    if (!field_flag(a, "needs_race") || !field_flag(b, "needs_race") ||
        has_rule(a, RULE_DEADLOCK) != has_rule(b, RULE_DEADLOCK))
        return false;
    FIELD_EACH(first, a, "clues")
        FIELD_EACH(second, b, "clues")
            if (same(first, second, "function"))
                return true;
    return false;
}

static const json_t *clue_called(const json_t *record, const char *label)
{
    FIELD_EACH(clue, record, "clues")
        if (strcmp(field_text(clue, "label"), label) == 0)
            return clue;
    return NULL;
}

// What a failed allocation leaves behind shows wherever it is met next, under another's name.
static bool share_a_failure(const json_t *a, const json_t *b)
{
    const json_t *first = clue_called(a, "out of memory in");
    const json_t *second = clue_called(b, "out of memory in");
    return first && second && same(first, second, "file") && same(first, second, "line") &&
           agree(a, b, "needs_race") && (same(a, b, "rule") || same(a, b, "function"));
}

// The harm that was tolerated in front of a finding has come back.
static bool is_echo(const json_t *later, const json_t *earlier)
{
    FIELD_EACH(front, later, "behind")
        if (same(front, earlier, "rule") && same(front, earlier, "function") &&
            same(later, earlier, "rule") && same(later, earlier, "function"))
            return true;
    return false;
}

bool cause_is_shared(const json_t *a, const json_t *b)
{
    return is_kin(a, b) || is_kin(b, a) || share_a_line(a, b) || share_a_lock(a, b) ||
           race_in_one_function(a, b) || share_a_failure(a, b) || is_echo(a, b) || is_echo(b, a);
}
