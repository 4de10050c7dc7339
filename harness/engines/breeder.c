#include "engines/breeder.h"

#include "base/clock.h"
#include "engines/importer.h"

enum {
    CASES_PER_MACHINE = 400,
    CASES_PER_IMAGE_MACHINE = 800,
    CASES_PER_GLANCE = 64, // at the clock
    CROSSING_ODDS = 4,
};

struct breeder {
    const struct plan *plan;
    struct slot *slot;
    const char *images[PLAN_IMAGE_LIMIT];
    struct trace trace, other;
    uint64_t handed_over;
    struct importer importer;
};

// An image's boot is slow unless the cache has it, so there are only a few such machines.
static void choose_for_image(struct random *random, bool has_opensbi,
                             struct machine_options *options)
{
    struct machine_options drawn = {0};
    enum paging_mode first = options->firmware == FIRMWARE_OPENSBI ? MODE_SV39 : MODE_SV32;
    drawn.mode = options->mode ? options->mode : first + random_below(random, MODE_COUNT - first);
    drawn.firmware = has_opensbi && drawn.mode != MODE_SV32 && random_one_in(random, 2)
                         ? FIRMWARE_OPENSBI
                         : FIRMWARE_NONE;
    drawn.harts = random_one_in(random, 2) ? 2 : HART_LIMIT;
    drawn.asids = random_one_in(random, 3);
    options_complete(options, &drawn);
}

// The core meets every kind of machine. Other kernels keep theirs.
static void change_machine(struct breeder *breeder)
{
    struct slot *slot = breeder->slot;
    const struct target *target = &breeder->plan->targets[slot->backend];
    slot->machine = target->varies ? breeder->plan->chosen : target->profile.options;
    if (target->varies && slot->backend == BACKEND_IMAGE)
        choose_for_image(&slot->mutator.random, target->has_opensbi, &slot->machine);
    else if (target->varies)
        mutate_options(&slot->mutator.random, &slot->machine);
}

struct breeder *breeder_join(void)
{
    struct breeder *breeder = memory_zeroed(1, sizeof *breeder);
    const struct plan *plan = breeder->plan = &shared_attach(&breeder->slot)->plan;
    for (unsigned i = 0; i < plan->image_count; i++)
        breeder->images[i] = plan->images[i];
    return breeder;
}

struct breeder *breeder_open(void)
{
    struct breeder *breeder = breeder_join();
    struct slot *slot = breeder->slot;
    slot->profile = breeder->plan->targets[slot->backend].profile;
    slot->mutator = (struct mutator){.random = {slot->seed}};
    change_machine(breeder);
    importer_open(&breeder->importer, breeder->plan, slot);
    return breeder;
}

uint32_t breeder_seed(const struct breeder *breeder)
{
    return (uint32_t)breeder->slot->seed % INT32_MAX + 1;
}

static void age_machine(struct breeder *breeder)
{
    struct slot *slot = breeder->slot;
    uint64_t life = slot->backend == BACKEND_IMAGE ? CASES_PER_IMAGE_MACHINE : CASES_PER_MACHINE;
    if (slot->cases < slot->machine_since + life)
        return;
    slot->machine_since = slot->cases;
    change_machine(breeder);
}

// The mutator is shared, but these addresses hold only in this process.
struct mutator *breeder_mutator(struct breeder *breeder)
{
    struct mutator *mutator = &breeder->slot->mutator;
    mutator->profile = &breeder->slot->profile;
    mutator->images = breeder->images;
    mutator->image_count = breeder->plan->image_count;
    return mutator;
}

void breeder_generate(struct breeder *breeder, struct trace *trace)
{
    age_machine(breeder);
    trace->options = breeder->slot->machine;
    mutate_generate(breeder_mutator(breeder), trace);
}

size_t breeder_mutate(struct breeder *breeder, struct parent first, struct parent second,
                      uint8_t *out, size_t room)
{
    struct slot *slot = breeder->slot;
    age_machine(breeder);
    struct mutator *mutator = breeder_mutator(breeder);
    struct trace *trace = &breeder->trace;
    packed_read(trace, first.bytes, first.size);
    trace->options = slot->machine;
    if (second.bytes && random_one_in(&mutator->random, CROSSING_ODDS)) {
        packed_read(&breeder->other, second.bytes, second.size);
        mutate_cross(mutator, trace, &breeder->other);
    } else {
        mutate_trace(mutator, trace);
    }
    size_t size;
    while (!(size = packed_write(trace, ORIGIN_MUTATOR, out, room)))
        mutate_generate(mutator, trace);
    return size;
}

void breeder_offer(struct breeder *breeder, const struct trace *trace)
{
    struct packed_case *offer = &breeder->slot->offer;
    offer->size = packed_write(trace, ORIGIN_MUTATOR, offer->bytes, sizeof offer->bytes);
}

bool breeder_has_offer(struct breeder *breeder)
{
    return breeder->slot->offer.size;
}

static size_t take_offer(struct breeder *breeder, uint8_t *out, size_t room)
{
    struct packed_case *offer = &breeder->slot->offer;
    size_t size = offer->size <= room ? offer->size : 0;
    memcpy(out, offer->bytes, size);
    offer->size = 0;
    return size;
}

size_t breeder_next(struct breeder *breeder, struct parent first, struct parent second,
                    uint8_t *out, size_t room)
{
    if (++breeder->handed_over % CASES_PER_GLANCE == 0) {
        if (breeder->slot->engine == ENGINE_AFL)
            breeder->slot->afl_seconds = clock_cpu_seconds();
        importer_scan(&breeder->importer);
    }
    size_t size = importer_next(&breeder->importer, out, room);
    size = size ? size : take_offer(breeder, out, room);
    return size ? size : breeder_mutate(breeder, first, second, out, room);
}
