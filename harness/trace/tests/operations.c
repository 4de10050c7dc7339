// Each row of the table of operations is all that the trace language needs. These tests name no
// operation, and switch the refinements off, so they hold for a row that is added tomorrow.
#include "run/run.h"
#include "trace/shrink.h"
#include "trace/tests/profiles.h"
#include "trace/tests/round_trip.h"

enum {
    TRACES = 60,
    MUTATION_LIMIT = 50000,
    CORE_CASES = 3000,
    WORK_LIMIT = 3000,
    LEAST_SUCCESS_PERCENT = 10,
};

// One operation, for one of its subjects, on a kernel that offers nothing else to that subject.
struct trial {
    enum operation operation;
    enum subject subject;
    struct kernel_profile profile;
    struct mutator mutator;
    struct trace trace;
};

static void for_each_row(void (*test)(struct trial *trial))
{
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++) {
        ck_assert_msg(operation_table[operation].subjects, "operation %d has no row", operation);
        for (enum subject subject = 0; subject < SUBJECT_COUNT; subject++) {
            if (!(operation_table[operation].subjects & SUBJECT_BIT(subject)))
                continue;
            struct trial trial = {operation, subject, .profile = profile_of_core(MODE_SV39)};
            uint64_t bit = OPERATION_BIT(operation);
            trial.profile.process_operations = subject == SUBJECT_PROCESS ? bit : 0;
            trial.profile.table_operations = subject == SUBJECT_PROCESS ? 0 : bit;
            trial.mutator = (struct mutator){.profile = &trial.profile, .unrefined = true};
            test(&trial);
            trace_free(&trial.trace);
        }
    }
}

static const struct step *find_step(const struct trial *trial, const struct trace *trace)
{
    VECTOR_EACH(step, &trace->steps)
        if (step->operation == trial->operation && step->subject == trial->subject)
            return step;
    return NULL;
}

static const struct step *generate(struct trial *trial)
{
    for (unsigned i = 0; i < TRACES; i++) {
        mutate_generate(&trial->mutator, &trial->trace);
        expect_round_trip(&trial->trace, MODE_SV39);
        if (find_step(trial, &trial->trace))
            return find_step(trial, &trial->trace);
    }
    ck_abort_msg("%s is never generated", operation_name(trial->operation));
    return NULL;
}

// A bit for each operand that differs.
static unsigned differences(const struct step *a, const struct step *b)
{
    unsigned bits = 0;
    for (unsigned i = 0; i < OPERAND_LIMIT; i++)
        bits |= (a->operands[i].offset != b->operands[i].offset) << i;
    return bits;
}

static unsigned all_operands(const struct trial *trial)
{
    return (1U << operation_find_operand(trial->operation, OPERAND_NONE)) - 1;
}

static void try_generating(struct trial *trial)
{
    struct step first = *generate(trial);
    unsigned varied = 0;
    for (unsigned i = 0; i < TRACES; i++)
        varied |= differences(&first, generate(trial));
    ck_assert_msg(varied == all_operands(trial), "%s: only operands 0x%x vary",
                  operation_name(trial->operation), varied);
}

START_TEST(every_row_is_generated_printed_and_parsed)
{
    for_each_row(try_generating);
}
END_TEST

// The mark tells a mutant of the step from a new one.
static void try_mutating(struct trial *trial)
{
    struct trace original = {0};
    struct step step = *generate(trial);
    step.fail = 12345;
    for (unsigned i = 0; i < OPERAND_LIMIT; i++) // a keyword has no neighbours to move to
        if (step.operands[i].offset == OPERAND_KEYWORD)
            step.operands[i].offset = 0;
    trace_add(&original, &step, trace_command(&trial->trace, &step));
    unsigned changed_alone = 0;
    for (unsigned i = 0; i < MUTATION_LIMIT && changed_alone != all_operands(trial); i++) {
        trace_copy(&trial->trace, &original);
        mutate_trace(&trial->mutator, &trial->trace);
        const struct step *mutant = find_step(trial, &trial->trace);
        if (!mutant || mutant->fail != step.fail)
            continue;
        expect_round_trip(&trial->trace, MODE_SV39);
        if (__builtin_popcount(differences(&step, mutant)) == 1)
            changed_alone |= differences(&step, mutant);
    }
    ck_assert_msg(changed_alone == all_operands(trial), "%s: only operands 0x%x are mutated",
                  operation_name(trial->operation), changed_alone);
    trace_free(&original);
}

START_TEST(each_operand_of_every_row_is_mutated_on_its_own)
{
    for_each_row(try_mutating);
}
END_TEST

static enum shrink_answer still_has_step(void *trial, const struct trace *candidate)
{
    struct trace saved = {0};
    parse(&saved, printed(candidate));
    bool kept = find_step(trial, &saved);
    trace_free(&saved);
    return kept ? SHRINK_KEPT : SHRINK_LOST;
}

static bool is_plain(enum operand_kind kind, uint64_t value)
{
    if (operand_types[kind].notation == NOTATION_LETTERS)
        return (value & ENTRY_RWX) == (ENTRY_R | ENTRY_W);
    if (operand_types[kind].keyword && value == OPERAND_KEYWORD)
        return true;
    return value == (kind == OPERAND_BYTE ? 'A' : 0) ||
           ((kind == OPERAND_SIZE || kind == OPERAND_LENGTH) && value == FRAME_SIZE);
}

static void try_shrinking(struct trial *trial)
{
    for (unsigned round = 0; round < 8; round++) {
        generate(trial);
        shrink_trace(&trial->trace, still_has_step, trial);
        const struct step *step = trial->trace.steps.items;
        const char *command = trace_command(&trial->trace, step);
        bool plain = trial->trace.steps.count == 1 && step_times(step) == 1 && !step->fail &&
                     !step->hart && (!command || strcmp(command, "default") == 0);
        for (unsigned i = 0; i < OPERAND_LIMIT; i++)
            plain =
                plain && is_plain(operation_operand(step->operation, i), step->operands[i].offset);
        ck_assert_msg(plain, "%s", printed(&trial->trace));
    }
}

START_TEST(every_row_shrinks_to_one_plain_step)
{
    for_each_row(try_shrinking);
}
END_TEST

struct outcomes {
    unsigned tried[OPERATION_COUNT], succeeded[OPERATION_COUNT];
};

static void count_outcome(void *context, const struct run_event *event)
{
    struct outcomes *outcomes = context;
    outcomes->tried[event->step->operation] += event->outcome != OUTCOME_SKIPPED;
    outcomes->succeeded[event->step->operation] += event->outcome == OUTCOME_OK;
}

START_TEST(default_operands_are_often_good_enough_for_the_core)
{
    struct outcomes outcomes = {0};
    struct trace trace = {.options.ram = 8 << 20};
    struct run_result result = {0};
    struct run_observer observer = {&outcomes, .after = count_outcome};
    struct runner *runner =
        run_open(BUILD_ROOT "/lib/vmfuzz/core-checked.so", CHECKS_STEP, &result.error);
    ck_assert_msg(runner, "%s", text_string(&result.error));
    struct kernel_profile profile = *run_boot(runner, &trace.options, &result.error);
    struct mutator mutator = {.profile = &profile, .unrefined = true};
    for (unsigned i = 0; i < CORE_CASES; i++) {
        mutate_generate(&mutator, &trace);
        VECTOR_EACH(step, &trace.steps)
            step->repeat = step->rounds = 0; // a long run of refusals would outweigh the rest
        if (run_trace(runner, &trace,
                      &(struct run_request){.observer = &observer, .work_limit = WORK_LIMIT},
                      &result) == VERDICT_FINDING)
            ck_abort_msg("%s\n%s", result.finding.title, printed(&trace));
    }
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        if ((profile.process_operations | profile.table_operations) & OPERATION_BIT(operation))
            ck_assert_msg(100 * outcomes.succeeded[operation] >
                              LEAST_SUCCESS_PERCENT * outcomes.tried[operation],
                          "%s succeeded %u times in %u", operation_name(operation),
                          outcomes.succeeded[operation], outcomes.tried[operation]);
    run_close(runner);
    text_free(&result.error);
    trace_free(&trace);
}
END_TEST

TEST_MAIN("operations", every_row_is_generated_printed_and_parsed,
          each_operand_of_every_row_is_mutated_on_its_own, every_row_shrinks_to_one_plain_step,
          default_operands_are_often_good_enough_for_the_core)
