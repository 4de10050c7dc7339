// A campaign's libFuzzer worker. libFuzzer reads the kernel's edge counters itself.

#include "campaign/packed.h"
#include "engines/guidance.h"

#include <string.h>

int LLVMFuzzerRunDriver(int *count, char ***arguments, int (*run)(const uint8_t *, size_t));
void __sanitizer_cov_8bit_counters_init(uint8_t *start, uint8_t *end);
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed);
size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t room, unsigned seed);

// libFuzzer passes no context to its entry points.
static struct breeder *breeder;
static struct worker *worker;
static struct guidance *guidance;

// libFuzzer clears it before each case.
__attribute__((used, retain, aligned(64),
               section("__libfuzzer_extra_counters"))) static uint8_t features[FEATURE_COUNT];

size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed)
{
    (void)seed;
    return breeder_next(breeder, (struct parent){bytes, size}, (struct parent){0}, bytes, room);
}

size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t room, unsigned seed)
{
    (void)seed;
    return breeder_next(breeder, (struct parent){first, first_size},
                        (struct parent){second, second_size}, out, room);
}

static int run(const uint8_t *bytes, size_t size)
{
    guidance_take_turn(guidance);
    struct worker_outcome outcome = worker_run(worker, bytes, size);
    const struct coverage *coverage = outcome.coverage;
    guidance_note(guidance, &outcome);
    features[0] = 1; // libFuzzer gives up if its first input reaches nothing
    for (size_t i = 0; i < coverage->reached_count; i++)
        features[coverage->reached[i]] = 1;
    return 0;
}

int main(int count, char **arguments)
{
    breeder = breeder_open();
    char *seed = text_format("-seed=%u", breeder_seed(breeder));
    char *length = text_format("-max_len=%d", PACKED_LIMIT);
    worker = worker_open();
    guidance = guidance_open(worker, breeder);
    const struct coverage *foreign = worker_foreign_coverage(worker);
    if (foreign)
        __sanitizer_cov_8bit_counters_init(foreign->edges, foreign->edges + foreign->edge_count);
    // The machine owns the signals, and the supervisor watches for hangs and deaths.
    char *flags[] = {arguments[0],
                     seed,
                     length,
                     "-len_control=0",
                     "-entropic=0", // its bookkeeping costs more than a short case
                     "-verbosity=0",
                     "-print_funcs=0",
                     "-timeout=0",
                     "-rss_limit_mb=0",
                     "-detect_leaks=0",
                     "-handle_segv=0",
                     "-handle_bus=0",
                     "-handle_fpe=0",
                     "-handle_ill=0",
                     "-handle_abrt=0",
                     "-handle_int=0",
                     "-handle_term=0",
                     "-handle_xfsz=0",
                     "-report_slow_units=100000",
                     "-artifact_prefix=/dev/null",
                     NULL};
    count = COUNT_OF(flags) - 1;
    arguments = flags;
    int status = LLVMFuzzerRunDriver(&count, &arguments, run);
    free(seed);
    free(length);
    return status;
}
