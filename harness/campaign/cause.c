#include "campaign/cause.h"

#include "report/field.h"
#include "report/record.h"

#include <string.h>

enum {
    VARIED_STEP_LIMIT = 16, // in a longer trace, a step less says little
    WORK_LIMIT = 2000000,
    FAR_FROM_TOP = 256 << 20,
};

static const double PATIENCE = 0.05;
static const char LIVENESS[] = "liveness/";       // the rules of a kernel that stops
static const char FAILURE[] = "out of memory in"; // the label of a clue

// After these, the kernel may go on to break any rule anywhere.
static const bool corrupts[RULE_COUNT] = {
    [RULE_SHARED_FRAME] = true,        [RULE_ISSUED_TWICE] = true,      [RULE_FREED_TWICE] = true,
    [RULE_USE_AFTER_FREE] = true,      [RULE_MAPPED_AFTER_FREE] = true, [RULE_LINKED_TWICE] = true,
    [RULE_NOT_ZEROED] = true,          [RULE_LOCK_MISUSE] = true,       [RULE_HEAP_OVERRUN] = true,
    [RULE_HEAP_USE_AFTER_FREE] = true, [RULE_HEAP_FREED_TWICE] = true,
};

// Which of these a stray pointer breaks depends only on where it lands.
static const bool strays[RULE_COUNT] = {
    [RULE_WILD_ACCESS] = true,
    [RULE_USE_AFTER_FREE] = true,
    [RULE_OUTSIDE_RAM] = true,
    [RULE_WRONG_BYTES] = true,
};

struct search {
    struct runner *runner;
    const struct trace *trace;
    const struct finding *finding;
    const struct tolerance *tolerance;
    struct trace varied;
    struct run_result result;
    json_t *kin;
};

// NULL if the variation has none.
static const struct finding *run_variation(struct search *search)
{
    struct run_request request = {.describe = true, .work_limit = WORK_LIMIT, .patience = PATIENCE};
    request = behind_request(request, search->tolerance);
    return run_trace(search->runner, &search->varied, &request, &search->result) == VERDICT_FINDING
               ? &search->result.finding
               : NULL;
}

void cause_add_kin(json_t *kin, char *name)
{
    json_object_set_new(kin, name, json_true());
    free(name);
}

static const struct clue *find_clue(const struct finding *finding, const char *label)
{
    for (const struct clue *clue = finding->clues; clue < finding->clues + finding->clue_count;
         clue++)
        if (strcmp(clue->label, label) == 0)
            return clue;
    return NULL;
}

// The line of the allocation that must fail for it, or 0.
static unsigned failing_line(const struct finding *finding)
{
    const struct clue *failure = find_clue(finding, FAILURE);
    return failure ? failure->line : 0;
}

// A leak is often blamed on whichever function allocated the frame.
static bool is_same_culprit(const struct finding *a, const struct finding *b)
{
    return strcmp(a->function, b->function) == 0 || (a->rule == RULE_LEAK && b->rule == RULE_LEAK);
}

// The trace is as short as it can be, so a variation that still fails has met the same code. If the
// last step differs, its rule must stay; if an earlier one does, its culprit and its shortage.
static bool try_variation(struct search *search, bool last_differs)
{
    const struct finding *found = run_variation(search), *own = search->finding;
    if (!found)
        return false;
    bool is_alike = last_differs
                        ? found->rule == own->rule
                        : is_same_culprit(found, own) && failing_line(found) == failing_line(own);
    if (is_alike || corrupts[found->rule])
        cause_add_kin(search->kin, record_name(found));
    return is_alike;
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
        if (operation_starts_other(gone->operation) && gone->subject == SUBJECT_PROCESS &&
            step->subject == SUBJECT_PROCESS && step->name == gone->other)
            step->name = gone->name;
    try_variation(search, false);
}

static bool is_copy(enum operation operation)
{
    return operation_table[operation].needs && !operation_has(operation, TRAIT_INSTRUCTION);
}

// Makes the last step another kind of copy, of the very byte that went wrong if that is known.
static void turn_into_copy(struct search *search, enum operation operation)
{
    const struct finding *finding = search->finding;
    trace_copy(&search->varied, search->trace);
    struct step *last = &search->varied.steps.items[finding->step];
    uint64_t length = last->operation == OP_WAIT ? sizeof(uint32_t) : last->operands[1].offset;
    last->operation = operation;
    last->expectation = EXPECT_NOTHING;
    if (finding->walk_count)
        last->operands[0] = (struct operand){.offset = finding->walks->address};
    last->operands[1] = (struct operand){.offset = finding->walk_count ? 1 : MAXIMUM(length, 1)};
    last->operands[2] = (struct operand){.offset = operation == OP_COPYOUT};
    last->operands[3] = (struct operand){0};
}

static void turn_into_access(struct search *search, enum operation operation)
{
    trace_copy(&search->varied, search->trace);
    struct step *last = &search->varied.steps.items[search->finding->step];
    last->operation = operation;
    last->expectation = EXPECT_NOTHING;
    for (unsigned i = 1; i < OPERAND_LIMIT; i++)
        last->operands[i] =
            (struct operand){.offset = operation_operand(operation, i) == OPERAND_BYTE};
}

// Then the copies have a fault of their own, whatever a store does.
static bool only_copies_refuse_to_read(struct search *search)
{
    if (search->finding->rule != RULE_DENIED_ACCESS)
        return false;
    turn_into_access(search, OP_LOAD);
    if (run_variation(search))
        return false;
    turn_into_copy(search, OP_COPYIN);
    const struct finding *found = run_variation(search);
    return found && found->rule == RULE_DENIED_ACCESS;
}

// What a load or a store of one byte shows too is not the fault of the copy. Returns whether so.
static bool try_plain_accesses(struct search *search)
{
    enum operation last = search->trace->steps.items[search->finding->step].operation;
    if (!operation_table[last].needs || (is_copy(last) && only_copies_refuse_to_read(search)))
        return false;
    bool shows = false;
    for (enum operation operation = OP_LOAD; operation <= OP_STORE; operation++) {
        turn_into_access(search, operation);
        shows |= try_variation(search, true);
    }
    return shows;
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

// Copies that go wrong alike at one address meet the same entry or helper. But it is common that
// one of them was forgotten when the others learned something. So two refusals go together only
// if in both traces all copies refuse.
static void try_other_copies(struct search *search)
{
    enum operation last = search->trace->steps.items[search->finding->step].operation;
    enum rule rule = search->finding->rule;
    if (!is_copy(last))
        return;
    json_t *alike = json_object();
    bool are_all_alike = true;
    for (enum operation operation = OP_COPYIN; operation <= OP_COPYINSTR; operation++) {
        turn_into_copy(search, operation);
        const struct finding *found = run_variation(search);
        if (found && (found->rule == rule || (strays[rule] && strays[found->rule])))
            cause_add_kin(alike, record_name(found));
        else
            are_all_alike = false;
    }
    if (rule != RULE_DENIED_ACCESS)
        json_object_update(search->kin, alike);
    else if (are_all_alike)
        cause_add_kin(search->kin, memory_string("every kind of copy refuses"));
    json_decref(alike);
}

// Exec takes a bad pointer if the copy that it uses does.
static void try_copy_from_pointer(struct search *search)
{
    if (!search->trace->steps.items[search->finding->step].bad_pointer ||
        search->finding->rule != RULE_ACCEPTED)
        return;
    trace_copy(&search->varied, search->trace);
    struct step *last = &search->varied.steps.items[search->finding->step];
    *last = (struct step){OP_COPYIN, last->subject, .name = last->name,
                          .operands = {last->operands[0], {.offset = sizeof(uint64_t)}}};
    const struct finding *found = run_variation(search);
    if (found)
        cause_add_kin(search->kin, record_name(found));
}

// A break that must lie past 4 GiB, and yet far from the top of memory, is cut to 32 bits.
static void note_large_break(struct search *search)
{
    const struct step *steps = search->trace->steps.items;
    bool is_large = false;
    for (const struct step *step = steps; step <= steps + search->finding->step; step++) {
        int64_t offset = (int64_t)step->operands[0].offset;
        if (step->operation == OP_SBRK)
            is_large |= step->operands[0].anchor >= ANCHOR_TRAPFRAME
                            ? offset < -FAR_FROM_TOP
                            : offset >> 32 > 0 && offset >> 36 == 0;
    }
    if (is_large)
        cause_add_kin(search->kin, memory_string("a break past 4 GiB"));
}

// A fault handler that does not round its address maps a frame that is not its own, and any harm
// may follow.
static void try_page_starts(struct search *search)
{
    bool differs = false;
    trace_copy(&search->varied, search->trace);
    VECTOR_EACH(step, &search->varied.steps) {
        struct operand *address = step->operands;
        if (!operation_has(step->operation, TRAIT_INSTRUCTION) || address->anchor < ANCHOR_MAP)
            continue;
        differs |= frame_offset(address->offset) != 0;
        address->offset = frame_down(address->offset);
    }
    const struct finding *found = differs ? run_variation(search) : search->finding;
    if (!found || found->rule != search->finding->rule)
        cause_add_kin(search->kin, memory_string("a fault in the middle of a mapped page"));
}

// What exec or exit leaves of a mapping is met by whatever the process, or the next one in its
// place, does afterwards.
static void note_old_mappings(struct search *search)
{
    const struct step *steps = search->trace->steps.items;
    bool has_mapped = false, has_ended = false;
    for (const struct step *step = steps; step <= steps + search->finding->step; step++) {
        if (has_mapped && step->operation == OP_EXEC)
            cause_add_kin(search->kin, memory_string("an exec with a mapping"));
        if (has_ended && step->operation == OP_FORK)
            cause_add_kin(search->kin, memory_string("a fork after an exit with a mapping"));
        has_ended |= has_mapped && step->operation == OP_EXIT;
        has_mapped |= step->operation == OP_MMAP;
    }
}

// One way out of a failure may stop the kernel in several ways, and one way to undo an allocation
// may serve several calls.
static void note_failure(struct search *search)
{
    const struct finding *finding = search->finding;
    enum operation last = search->trace->steps.items[finding->step].operation;
    const struct clue *failure = find_clue(finding, FAILURE),
                      *allocation = find_clue(finding, "allocated by");
    if (!failure || finding->needs_race)
        return;
    if (strstr(rule_name(finding->rule), LIVENESS))
        cause_add_kin(search->kin, text_format("%s after a failure at line %u of %s",
                                               is_copy(last) ? "a copy" : operation_name(last),
                                               failure->line, failure->function));
    if (finding->rule == RULE_LEAK && allocation && search->trace->steps.items[finding->step].fail)
        cause_add_kin(search->kin, text_format("a failed call keeps what it took at line %u of %s",
                                               allocation->line, allocation->function));
}

json_t *cause_find_kin(struct runner *runner, const struct trace *trace,
                       const struct finding *finding, const struct tolerance *tolerance)
{
    struct search search = {.tolerance = tolerance,
                            .runner = runner,
                            .trace = trace,
                            .finding = finding,
                            .kin = json_object()};
    if (finding->step < trace->steps.count && trace->steps.count <= VARIED_STEP_LIMIT) {
        for (size_t i = 0; i < trace->steps.count; i++)
            try_without(&search, i);
        if (!try_plain_accesses(&search))
            try_other_copies(&search);
        try_shorter_copy(&search);
        try_copy_from_pointer(&search);
        try_page_starts(&search);
        note_old_mappings(&search);
        note_large_break(&search);
        note_failure(&search);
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

static bool share_kin(const json_t *a, const json_t *b)
{
    const char *name;
    json_t *value;
    json_object_foreach(json_object_get(a, "kin"), name, value)
        if (json_object_get(json_object_get(b, "kin"), name))
            return true;
    return false;
}

static bool has_rule(const json_t *record, enum rule rule)
{
    return strcmp(field_text(record, "rule"), rule_name(rule)) == 0;
}

static bool is_lock_trouble(const json_t *record)
{
    return has_rule(record, RULE_DEADLOCK) || has_rule(record, RULE_LOCK_MISUSE);
}

static bool is_stray_access(const json_t *record)
{
    for (enum rule rule = 0; rule < RULE_COUNT; rule++)
        if (strays[rule] && has_rule(record, rule))
            return true;
    return false;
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
    if (has_rule(a, RULE_STALE_TRANSLATION) && has_rule(b, RULE_STALE_TRANSLATION))
        return one_function && agree(a, b, "needs_race");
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
    const json_t *first = clue_called(a, FAILURE);
    const json_t *second = clue_called(b, FAILURE);
    return first && second && same(first, second, "file") && same(first, second, "line") &&
           agree(a, b, "needs_race") &&
           (same(a, b, "function") || (same(a, b, "rule") && !has_rule(a, RULE_PANIC)));
}

// The harm that was tolerated in front of a finding has come back, in the same function.
static bool is_echo(const json_t *later, const json_t *earlier)
{
    FIELD_EACH(front, later, "behind")
        if (same(front, earlier, "rule") && same(front, earlier, "function") &&
            same(later, earlier, "function") && !strstr(field_text(later, "rule"), LIVENESS))
            return true;
    return false;
}

bool cause_is_shared(const json_t *a, const json_t *b)
{
    return is_kin(a, b) || is_kin(b, a) || share_kin(a, b) || share_a_line(a, b) ||
           share_a_lock(a, b) || race_in_one_function(a, b) || share_a_failure(a, b) ||
           is_echo(a, b) || is_echo(b, a);
}
