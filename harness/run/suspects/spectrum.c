// Which ways through the kernel's code go with a finding. Many neighbours of its trace are run, and
// each way is counted among those that fail alike and among those that pass. The work is bounded,
// and always the same.
#include "run/suspects/inquiry.h"

#include "trace/mutate.h"

#include <math.h>
#include <string.h>

enum {
    RUNS = 400,
    UNRELATED_SHARE = 4, // one run in this many
    WORK_OF_ALL = 150000,
    WORK_OF_A_RUN = 3000, // beyond that of the trace itself
    WORK_OF_A_LOOP = 30000,
    SIMPLE_CHANGES = 6,
    PASSING_KEPT = 30,
    FAILING_KEPT = 8,
};

enum group {
    GROUP_FAILING,
    GROUP_NEAR, // neighbours that pass
    GROUP_FAR,  // unrelated traces that pass
    GROUP_COUNT
};

struct tally {
    struct way way;
    bool in_last_step;          // of the trace itself
    unsigned runs[GROUP_COUNT]; // that took it
    const char *function;       // that it is in, once it has been weighed; or NULL
};

struct spectrum {
    struct inquiry *inquiry;
    VECTOR(struct tally) tallies; // of the ways that the trace itself takes, ascending
    unsigned runs[GROUP_COUNT];
    struct run_result result;
    enum group group; // of the latest run
    bool is_in_last_step;
};

static int by_way(const void *a, const void *b)
{
    const struct way *first = a, *second = b;
    uint64_t one = (uint64_t)first->site << 8 | first->kind,
             other = (uint64_t)second->site << 8 | second->kind;
    return (one > other) - (one < other);
}

static struct tally *find_tally(const struct spectrum *spectrum, struct way way)
{
    return bsearch(&way, spectrum->tallies.items, spectrum->tallies.count, sizeof(struct tally),
                   by_way);
}

static void add_way(void *context, struct way way)
{
    struct spectrum *spectrum = context;
    *VECTOR_PUSH(&spectrum->tallies) =
        (struct tally){way, spectrum->is_in_last_step, {[GROUP_FAILING] = 1}, NULL};
}

static void count_way(void *context, struct way way)
{
    const struct spectrum *spectrum = context;
    struct tally *tally = find_tally(spectrum, way);
    if (tally)
        tally->runs[spectrum->group]++;
}

static void before_step(void *context, const struct step *step, const struct kernel_call *call)
{
    struct spectrum *spectrum = context;
    const struct inquiry *inquiry = spectrum->inquiry;
    (void)call;
    if (spectrum->is_in_last_step || step < inquiry->trace->steps.items + inquiry->finding->step)
        return;
    ways_drain(inquiry->ways, add_way, spectrum);
    spectrum->is_in_last_step = true;
}

static void merge_equal_ways(struct spectrum *spectrum)
{
    struct tally *tallies = spectrum->tallies.items;
    size_t kept = 0;
    qsort(tallies, spectrum->tallies.count, sizeof *tallies, by_way);
    for (size_t i = 0; i < spectrum->tallies.count; i++) {
        if (kept && by_way(&tallies[kept - 1], &tallies[i]) == 0)
            tallies[kept - 1].in_last_step = true;
        else
            tallies[kept++] = tallies[i];
    }
    spectrum->tallies.count = kept;
}

// A group is reported only once it is over, so all of its trace counts as the last step.
static void run_the_trace(struct spectrum *spectrum)
{
    struct inquiry *inquiry = spectrum->inquiry;
    struct run_observer observer = {spectrum, .before = before_step};
    struct run_request request = inquiry->request;
    request.observer = &observer;
    VECTOR_EACH(step, &inquiry->trace->steps)
        spectrum->is_in_last_step |= step->concurrent;
    ways_drain(inquiry->ways, NULL, NULL);
    run_trace(inquiry->runner, inquiry->trace, &request, &spectrum->result);
    ways_drain(inquiry->ways, add_way, spectrum);
    inquiry->request.work_limit = 2 * spectrum->result.work + WORK_OF_A_RUN;
}

static void change_simply(struct random *random, struct trace *trace)
{
    static const int64_t moves[] = {1, -1, FRAME_SIZE, -FRAME_SIZE, 2 * FRAME_SIZE, 0x100};
    size_t index = random_below(random, trace->steps.count);
    struct step *step = &trace->steps.items[index];
    struct operand *operand = &step->operands[random_below(random, 2)];
    enum operand_kind kind = operation_operand(step->operation, operand - step->operands);
    bool is_number = kind == OPERAND_ADDRESS || kind == OPERAND_DELTA;
    switch (random_below(random, SIMPLE_CHANGES)) {
    case 0:
        memmove(step, step + 1, (--trace->steps.count - index) * sizeof *step);
        break;
    case 1:
        step->fail = step->fail ? random_below(random, 2 * step->fail + 1) : 0;
        step->switches[0] = step->switches[0] ? random_below(random, 2 * step->switches[0] + 1) : 0;
        step->switches[1] = step->interrupt = 0;
        break;
    case 2:
        step->hart = !step->hart;
        step->repeat /= 2;
        trace_set_rounds(trace, index, step->rounds / 2);
        break;
    case 3:
        operand->offset /= is_number ? 2 : 1;
        break;
    default:
        operand->offset += is_number ? moves[random_below(random, COUNT_OF(moves))] : 0;
    }
}

// Returns the group that it is in if it passes.
static enum group make_neighbour(const struct trace *trace, unsigned number,
                                 struct mutator *mutator, struct trace *neighbour)
{
    trace_copy(neighbour, trace);
    VECTOR_EACH(step, &neighbour->steps)
        step->expectation = EXPECT_NOTHING;
    if (number % UNRELATED_SHARE == 0) {
        mutate_generate(mutator, neighbour);
        return GROUP_FAR;
    }
    if (number % 2)
        change_simply(&mutator->random, neighbour);
    else
        mutate_trace(mutator, neighbour);
    return GROUP_NEAR;
}

static void keep(trace_list *list, size_t limit, const struct trace *trace)
{
    if (list->count == limit)
        return;
    struct trace *kept = VECTOR_PUSH(list);
    *kept = (struct trace){0};
    trace_copy(kept, trace);
}

// Returns the work that it took.
static uint64_t run_neighbour(struct spectrum *spectrum, const struct trace *neighbour,
                              enum group group, bool is_simple)
{
    struct inquiry *inquiry = spectrum->inquiry;
    const struct run_result *result = &spectrum->result;
    inquiry_run(inquiry, neighbour, &inquiry->request, &spectrum->result);
    enum rule broken = result->verdict == VERDICT_FINDING ? result->finding.rule : RULE_COUNT;
    bool fails_alike = broken == inquiry->finding->rule, passes = result->verdict == VERDICT_PASSED;
    spectrum->group = fails_alike ? GROUP_FAILING : group;
    spectrum->runs[spectrum->group] += fails_alike || passes;
    ways_drain(inquiry->ways, fails_alike || passes ? count_way : NULL, spectrum);
    if (passes && result->work < WORK_OF_A_RUN)
        keep(&inquiry->passing, PASSING_KEPT, neighbour);
    if (fails_alike && !is_simple && broken != RULE_ENDLESS_LOOP)
        keep(&inquiry->failing, FAILING_KEPT, neighbour);
    return broken == RULE_ENDLESS_LOOP ? WORK_OF_A_LOOP : result->work;
}

static void run_neighbours(struct spectrum *spectrum)
{
    struct inquiry *inquiry = spectrum->inquiry;
    struct mutator *mutator = memory_zeroed(1, sizeof *mutator);
    struct trace neighbour = {0};
    *mutator =
        (struct mutator){.random = {1}, .profile = &inquiry->runner->profile, .frugal = true};
    uint64_t work = 0;
    for (unsigned number = 1; number <= RUNS && work < WORK_OF_ALL; number++) {
        enum group group = make_neighbour(inquiry->trace, number, mutator, &neighbour);
        work += run_neighbour(spectrum, &neighbour, group, number % 2);
    }
    trace_free(&neighbour);
    free(mutator);
}

// From 0 to 1: how well the way tells failing runs from those of the group. This is Ochiai's
// coefficient, with both kinds of run given the same weight.
static double telling(const struct spectrum *spectrum, const struct tally *tally, enum group group)
{
    double failing = (double)tally->runs[GROUP_FAILING] / spectrum->runs[GROUP_FAILING];
    return failing / sqrt(failing + (tally->runs[group] + 0.5) / (spectrum->runs[group] + 1));
}

static void weigh_way(const struct spectrum *spectrum, struct tally *tally)
{
    struct inquiry *inquiry = spectrum->inquiry;
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(inquiry->runner->checker.symbols, tally->way.site, places);
    tally->function = count ? places->function : NULL;
    for (size_t i = 0; i < count; i++)
        inquiry_accuse(inquiry, &places[i], SIGN_IN_LAST_STEP, tally->in_last_step, LINE_RUNS);
    if (!count || !spectrum->runs[GROUP_FAILING])
        return;
    double near = telling(spectrum, tally, GROUP_NEAR), far = telling(spectrum, tally, GROUP_FAR);
    // The line of a way that tells very well says more than that of an early clue.
    inquiry_accuse(inquiry, places, SIGN_TELLS_NEAR, near, near * far * LINE_ON_THE_WAY);
    struct candidate *candidate = inquiry_accuse(inquiry, places, SIGN_TELLS_FAR, far, LINE_RUNS);
    if (tally->way.kind >= WAY_FALSE)
        *VECTOR_PUSH(&candidate->outcomes) = tally->way;
}

// A function has run at least as often as the most frequent of its ways.
static void weigh_running(const struct spectrum *spectrum, struct candidate *candidate)
{
    struct tally most = {0};
    VECTOR_EACH(tally, &spectrum->tallies)
        if (tally->way.kind == WAY_REACHED && tally->function &&
            strcmp(tally->function, candidate->place.function) == 0)
            for (enum group group = 0; group < GROUP_COUNT; group++)
                most.runs[group] = MAXIMUM(most.runs[group], tally->runs[group]);
    candidate->signs[SIGN_RUNS_NEAR] = telling(spectrum, &most, GROUP_NEAR);
    candidate->signs[SIGN_RUNS_FAR] = telling(spectrum, &most, GROUP_FAR);
}

// What counts is how few other functions tell as well.
static void compare(struct inquiry *inquiry, enum sign sign)
{
    static const double NEARLY = 0.005;
    VECTOR_EACH(candidate, &inquiry->candidates) {
        candidate->score = 0;
        VECTOR_EACH(other, &inquiry->candidates)
            candidate->score += other->signs[sign] >= candidate->signs[sign] - NEARLY;
    }
    VECTOR_EACH(candidate, &inquiry->candidates)
        candidate->signs[sign] = candidate->signs[sign] > 0 ? 1 / sqrt(candidate->score) : 0;
}

void spectrum_accuse(struct inquiry *inquiry)
{
    struct spectrum spectrum = {.inquiry = inquiry};
    // A rule that the boot breaks has no trace to vary, so all that has run so far is suspect.
    bool varies = !inquiry->is_from_boot && inquiry->trace->steps.count;
    if (varies)
        run_the_trace(&spectrum);
    else
        ways_drain(inquiry->ways, add_way, &spectrum);
    if (spectrum.tallies.count)
        merge_equal_ways(&spectrum);
    if (spectrum.tallies.count && varies) {
        spectrum.runs[GROUP_FAILING] = 1;
        run_neighbours(&spectrum);
    }
    VECTOR_EACH(tally, &spectrum.tallies)
        weigh_way(&spectrum, tally);
    VECTOR_EACH(candidate, &inquiry->candidates)
        if (spectrum.runs[GROUP_FAILING])
            weigh_running(&spectrum, candidate);
    for (enum sign sign = SIGN_TELLS_NEAR; sign <= SIGN_RUNS_FAR; sign++)
        compare(inquiry, sign);
    VECTOR_FREE(&spectrum.tallies);
    text_free(&spectrum.result.error);
}
