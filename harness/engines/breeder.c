#include "engines/breeder.h"

#include "base/clock.h"
#include "engines/importer.h"

enum {
    CASES_PER_MACHINE = 400,
    CASES_PER_GLANCE = 64, // at the clock
    CROSSING_ODDS = 4,
};

static struct {
    const struct plan *plan;
    struct slot *slot;
    const char *images[BOARD_IMAGE_LIMIT];
    struct trace trace, other;
    uint64_t handed_over;
} breeder;

// The core boots in no time, so it meets every kind of machine. Other kernels keep theirs.
static void change_machine(struct slot *slot)
{
    const struct plan *plan = breeder.plan;
    slot->machine = plan->profile.has.any_machine ? plan->chosen : plan->profile.options;
    if (plan->profile.has.any_machine)
        mutate_options(&slot->mutator.random, &slot->machine);
}

void breeder_join(void)
{
    const struct plan *plan = breeder.plan = &board_attach(&breeder.slot)->plan;
    for (unsigned i = 0; i < plan->image_count; i++)
        breeder.images[i] = plan->images[i];
}

uint32_t breeder_open(void)
{
    breeder_join();
    struct slot *slot = breeder.slot;
    slot->profile = breeder.plan->profile;
    slot->mutator = (struct mutator){.random = {slot->seed}};
    change_machine(slot);
    importer_open(breeder.plan, slot);
    return (uint32_t)slot->seed % INT32_MAX + 1;
}

size_t breeder_mutate(struct parent first, struct parent second, uint8_t *out, size_t room)
{
    struct slot *slot = breeder.slot;
    if (++slot->bred % CASES_PER_MACHINE == 0)
        change_machine(slot);
    // The mutator is shared, but these addresses hold only in this process.
    struct mutator *mutator = &slot->mutator;
    mutator->profile = &slot->profile;
    mutator->images = breeder.images;
    mutator->image_count = breeder.plan->image_count;

    struct trace *trace = &breeder.trace;
    packed_read(trace, first.bytes, first.size);
    trace->options = slot->machine;
    if (second.bytes && random_one_in(&mutator->random, CROSSING_ODDS)) {
        packed_read(&breeder.other, second.bytes, second.size);
        mutate_cross(mutator, trace, &breeder.other);
    } else {
        mutate_trace(mutator, trace);
    }
    size_t size;
    while (!(size = packed_write(trace, ORIGIN_MUTATOR, out, room)))
        mutate_generate(mutator, trace);
    return size;
}

void breeder_offer(const uint8_t *bytes, size_t size)
{
    memcpy(breeder.slot->offer.bytes, bytes, size);
    breeder.slot->offer.size = size;
}

bool breeder_has_offer(void)
{
    return breeder.slot->offer.size;
}

static size_t take_offer(uint8_t *out, size_t room)
{
    struct packed_case *offer = &breeder.slot->offer;
    size_t size = offer->size <= room ? offer->size : 0;
    memcpy(out, offer->bytes, size);
    offer->size = 0;
    return size;
}

size_t breeder_next(struct parent first, struct parent second, uint8_t *out, size_t room)
{
    if (++breeder.handed_over % CASES_PER_GLANCE == 0) {
        if (breeder.slot->engine == ENGINE_AFL)
            breeder.slot->afl_seconds = clock_cpu_seconds();
        importer_scan();
    }
    size_t size = importer_next(out, room);
    size = size ? size : take_offer(out, room);
    return size ? size : breeder_mutate(first, second, out, room);
}
