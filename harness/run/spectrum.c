#include "run/spectrum.h"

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
};

static const double PATIENCE = 0.02;

struct sampler {
    struct spectrum *spectrum;
    struct runner *runner;
    struct run_request request;
    struct run_result result;
    unsigned run;
    bool is_in_last_step;
    size_t last_step;
    const struct trace *trace;
    enum verdict verdict; // VERDICT_ABANDONED for a run that tells nothing
    bool is_near;
};

static int by_place(const void *a, const void *b)
{
    const struct way *first = a, *second = b;
    uint64_t one = (uint64_t)first->site << 8 | first->kind,
             other = (uint64_t)second->site << 8 | second->kind;
    return (one > other) - (one < other);
}

static void visit_ways(struct sampler *sampler,
                       void (*visit)(void *context, site_t site, unsigned kind))
{
    sampler->runner->backend->methods->visit_ways(sampler->runner->backend, visit, sampler);
}

static void ignore_way(void *context, site_t site, unsigned kind)
{
    (void)context, (void)site, (void)kind;
}

static void add_way(void *context, site_t site, unsigned kind)
{
    struct sampler *sampler = context;
    *VECTOR_PUSH(&sampler->spectrum->ways) =
        (struct way){site, kind, sampler->is_in_last_step, .failing = 1};
}

static void count_way(void *context, site_t site, unsigned kind)
{
    const struct sampler *sampler = context;
    const struct spectrum *spectrum = sampler->spectrum;
    struct way *way = bsearch(&(struct way){site, .kind = kind}, spectrum->ways.items,
                              spectrum->ways.count, sizeof *way, by_place);
    if (!way || way->last_run == sampler->run || sampler->verdict > VERDICT_FINDING)
        return;
    way->last_run = sampler->run;
    ++*(sampler->verdict == VERDICT_FINDING ? &way->failing
        : sampler->is_near                  ? &way->passing
                                            : &way->unrelated);
}

static void before_step(void *context, const struct step *step, const struct kernel_call *call)
{
    struct sampler *sampler = context;
    (void)call;
    if (sampler->is_in_last_step || step < sampler->trace->steps.items + sampler->last_step)
        return;
    visit_ways(sampler, add_way);
    sampler->is_in_last_step = true;
}

static void merge_equal_ways(struct spectrum *spectrum)
{
    struct way *ways = spectrum->ways.items;
    size_t kept = 0;
    if (spectrum->ways.count)
        qsort(ways, spectrum->ways.count, sizeof *ways, by_place);
    VECTOR_EACH(way, &spectrum->ways) {
        if (kept && by_place(&ways[kept - 1], way) == 0)
            ways[kept - 1].in_last_step |= way->in_last_step;
        else
            ways[kept++] = *way;
    }
    spectrum->ways.count = kept;
}

// A group is reported only once it is over, so all of its trace counts as the last step.
static void run_the_trace(struct sampler *sampler)
{
    struct run_observer observer = {sampler, .before = before_step};
    struct run_request request = sampler->request;
    request.observer = &observer;
    VECTOR_EACH(step, &sampler->trace->steps)
        sampler->is_in_last_step |= step->concurrent;
    visit_ways(sampler, ignore_way);
    run_trace(sampler->runner, sampler->trace, &request, &sampler->result);
    visit_ways(sampler, add_way);
    merge_equal_ways(sampler->spectrum);
    sampler->spectrum->failing = 1;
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
        break;
    case 3:
        operand->offset /= is_number ? 2 : 1;
        break;
    default:
        operand->offset += is_number ? moves[random_below(random, COUNT_OF(moves))] : 0;
    }
}

static void make_neighbour(struct sampler *sampler, struct mutator *mutator,
                           struct trace *neighbour)
{
    sampler->is_near = sampler->run % UNRELATED_SHARE != 0;
    trace_copy(neighbour, sampler->trace);
    VECTOR_EACH(step, &neighbour->steps)
        step->expectation = EXPECT_NOTHING;
    if (!sampler->is_near)
        mutate_generate(mutator, neighbour);
    else if (sampler->run % 2)
        change_simply(&mutator->random, neighbour);
    else
        mutate_trace(mutator, neighbour);
}

static void run_neighbours(struct sampler *sampler, enum rule rule)
{
    struct spectrum *spectrum = sampler->spectrum;
    struct mutator *mutator = memory_zeroed(1, sizeof *mutator);
    struct trace neighbour = {0};
    *mutator =
        (struct mutator){.random = {1}, .profile = &sampler->runner->profile, .frugal = true};
    sampler->request.work_limit = 2 * sampler->result.work + WORK_OF_A_RUN;
    for (uint64_t work = 0; sampler->run++ < RUNS && work < WORK_OF_ALL;) {
        make_neighbour(sampler, mutator, &neighbour);
        enum verdict verdict =
            run_trace(sampler->runner, &neighbour, &sampler->request, &sampler->result);
        enum rule broken = verdict == VERDICT_FINDING ? sampler->result.finding.rule : RULE_COUNT;
        sampler->verdict =
            verdict == VERDICT_FINDING && broken != rule ? VERDICT_ABANDONED : verdict;
        visit_ways(sampler, count_way);
        spectrum->failing += sampler->verdict == VERDICT_FINDING;
        *(sampler->is_near ? &spectrum->passing : &spectrum->unrelated) +=
            verdict == VERDICT_PASSED;
        work += broken == RULE_ENDLESS_LOOP ? WORK_OF_A_LOOP : sampler->result.work;
    }
    trace_free(&neighbour);
    free(mutator);
}

void spectrum_measure(struct spectrum *spectrum, struct runner *runner, const struct trace *trace,
                      const struct run_request *request, const struct finding *finding)
{
    struct sampler sampler = {spectrum,
                              runner,
                              {.options = runner->profile.options,
                               .patience = PATIENCE,
                               .tolerated = request->tolerated,
                               .tolerated_count = request->tolerated_count},
                              .last_step = finding->step,
                              .trace = trace};
    *spectrum = (struct spectrum){0};
    // A rule that the boot breaks has no trace to vary.
    if (!runner->backend->methods->visit_ways || runner->boot.has_finding || !trace->steps.count)
        return;
    run_the_trace(&sampler);
    if (spectrum->ways.count)
        run_neighbours(&sampler, finding->rule);
    text_free(&sampler.result.error);
}

void spectrum_free(struct spectrum *spectrum)
{
    VECTOR_FREE(&spectrum->ways);
}

double spectrum_score(const struct spectrum *spectrum, const struct way *way, bool is_near)
{
    double failing = (double)way->failing / spectrum->failing;
    double passing = is_near ? (way->passing + 0.5) / (spectrum->passing + 1)
                             : (way->unrelated + 0.5) / (spectrum->unrelated + 1);
    return failing / sqrt(failing + passing);
}
