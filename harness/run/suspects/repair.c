// Looks for a condition that is to blame: the trace runs again with one outcome of one condition
// barred. A kernel that is misled so can do anything, so a child process runs it.
#include "run/suspects/inquiry.h"

#include "base/process.h"

#include <math.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

// Work is counted in the kernel's decisions.
enum {
    WORK_OF_ALL = 12000000,
    WORK_OF_A_RUN = 500,
    WORK_OF_A_LOOP = 1000000,
    SPARE_DECISIONS = 100000, // that a run may take beyond a few times those of the trace
    MISHAP_LIMIT = 4,
    SECONDS_OF_A_TRIAL = 2, // of CPU time; only a child that is lost takes that long
};

enum effect {
    EFFECT_NONE,
    EFFECT_AVERTS,
    EFFECT_REPAIRS,
};

struct trial {
    struct way barred;
    enum effect effect;
};

// The child shares it with its parent.
struct schedule {
    size_t count, begun;
    uint64_t work;
    struct trial trials[];
};

struct workshop {
    struct inquiry *inquiry;
    struct schedule *schedule;
    struct trace trace; // without written results
    struct run_result unchanged, result;
    uint64_t decision_limit; // of a run
};

// With probes, harm that is only hidden comes to light.
static enum verdict run_barred(struct workshop *shop, const struct trace *trace, bool probes)
{
    struct ways *ways = shop->inquiry->ways;
    struct run_request request = shop->inquiry->request;
    struct trace extended = {0};
    uint64_t before = ways->decisions;
    request.extended = probes ? &extended : NULL;
    ways->bar_ends = before + shop->decision_limit;
    enum verdict verdict = inquiry_run(shop->inquiry, trace, &request, &shop->result);
    bool loops = verdict == VERDICT_FINDING && shop->result.finding.rule == RULE_ENDLESS_LOOP;
    shop->schedule->work += WORK_OF_A_RUN + (loops ? WORK_OF_A_LOOP : ways->decisions - before);
    trace_free(&extended);
    return ways->decisions < ways->bar_ends ? verdict : VERDICT_ABANDONED;
}

// A step that no longer runs, or that is no longer judged, has not been mended.
static bool averts(struct workshop *shop)
{
    return run_barred(shop, &shop->trace, false) == VERDICT_PASSED &&
           shop->result.skipped <= shop->unchanged.skipped &&
           shop->result.unjudged <= shop->unchanged.unjudged &&
           run_barred(shop, &shop->trace, true) != VERDICT_FINDING;
}

static enum effect try_barring(struct workshop *shop, struct way way)
{
    shop->inquiry->ways->barred = way;
    if (!averts(shop))
        return EFFECT_NONE;
    VECTOR_EACH(trace, &shop->inquiry->failing)
        if (run_barred(shop, trace, false) == VERDICT_FINDING)
            return EFFECT_AVERTS;
    VECTOR_EACH(trace, &shop->inquiry->passing)
        if (run_barred(shop, trace, false) == VERDICT_FINDING)
            return EFFECT_AVERTS;
    return EFFECT_REPAIRS;
}

static bool is_over(const struct schedule *schedule)
{
    return schedule->begun == schedule->count || schedule->work > WORK_OF_ALL;
}

// Goes on after the trial that the last child did not survive.
static void run_in_child(void *context)
{
    struct workshop *shop = context;
    close(STDERR_FILENO);
    while (!is_over(shop->schedule)) {
        struct trial *trial = &shop->schedule->trials[shop->schedule->begun++];
        setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = SECONDS_OF_A_TRIAL}, NULL);
        trial->effect = try_barring(shop, trial->barred);
    }
}

// False if the trace fails only by a result that it writes down.
static bool prepare(struct workshop *shop)
{
    struct inquiry *inquiry = shop->inquiry;
    uint64_t before = inquiry->ways->decisions;
    trace_copy(&shop->trace, inquiry->trace);
    VECTOR_EACH(step, &shop->trace.steps)
        step->expectation = EXPECT_NOTHING;
    inquiry_run(inquiry, &shop->trace, &inquiry->request, &shop->unchanged);
    shop->decision_limit = 4 * (inquiry->ways->decisions - before) + SPARE_DECISIONS;
    VECTOR_EACH(candidate, &inquiry->candidates)
        VECTOR_EACH(way, &candidate->outcomes)
            shop->schedule->trials[shop->schedule->count++].barred = *way;
    return shop->unchanged.verdict == VERDICT_FINDING;
}

// The more functions have a repair, the less it says of each.
static void accuse(struct inquiry *inquiry, const struct schedule *schedule)
{
    struct place places[PLACE_LIMIT];
    double repairers = 0;
    for (const struct trial *trial = schedule->trials; trial < schedule->trials + schedule->begun;
         trial++) {
        if (!trial->effect ||
            !symbols_places(inquiry->runner->checker.symbols, trial->barred.site, places))
            continue;
        inquiry_accuse(inquiry, places, SIGN_AVERTS, 1, LINE_AVERTS);
        if (trial->effect == EFFECT_REPAIRS)
            inquiry_accuse(inquiry, places, SIGN_REPAIRS, 1, LINE_REPAIRS);
    }
    VECTOR_EACH(candidate, &inquiry->candidates)
        repairers += candidate->signs[SIGN_REPAIRS];
    VECTOR_EACH(candidate, &inquiry->candidates)
        candidate->signs[SIGN_REPAIRS] /= sqrt(MAXIMUM(repairers, 1));
}

void repair_accuse(struct inquiry *inquiry)
{
    size_t count = 0;
    VECTOR_EACH(candidate, &inquiry->candidates)
        count += candidate->outcomes.count;
    size_t size = sizeof(struct schedule) + count * sizeof(struct trial);
    struct workshop shop = {inquiry, .schedule = count ? mmap(NULL, size, PROT_READ | PROT_WRITE,
                                                              MAP_SHARED | MAP_ANONYMOUS, -1, 0)
                                                       : MAP_FAILED};
    if (shop.schedule == MAP_FAILED)
        return;
    bool fails = prepare(&shop);
    for (unsigned i = 0; fails && i < MISHAP_LIMIT && !is_over(shop.schedule); i++)
        process_call(run_in_child, &shop);
    accuse(inquiry, shop.schedule);
    munmap(shop.schedule, size);
    trace_free(&shop.trace);
    text_free(&shop.unchanged.error);
}
