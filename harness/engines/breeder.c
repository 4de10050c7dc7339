#include "engines/breeder.h"

#include "base/clock.h"
#include "base/file.h"
#include "campaign/board.h"

enum {
    CASES_PER_MACHINE = 400,
    CASES_PER_GLANCE = 256, // at the clock
    CROSSING_ODDS = 4,
};

static struct {
    const struct plan *plan;
    struct slot *slot;
    const char *images[BOARD_IMAGE_LIMIT];
    struct trace trace, other;
    struct machine_options machine;
    uint64_t bred;

    string_list waiting; // files to hand over, from the last to the first
    size_t seeds;        // how many of them, at the end, ship with vmfuzz
    double next_scan;
} breeder;

static size_t add_new_files(const char *folder)
{
    string_list paths = {0};
    struct text ignored = {0}; // a folder that cannot be listed cannot be written: workers say so
    size_t before = breeder.waiting.count;
    folder_list(folder, &paths, &ignored);
    VECTOR_EACH(path, &paths)
        if (file_has_suffix(*path, ".trace") &&
            tally_add(&breeder.slot->corpus_files, hash_string(0, file_base_name(*path))) == 1)
            strings_add(&breeder.waiting, *path);
    strings_free(&paths);
    text_free(&ignored);
    return breeder.waiting.count - before;
}

// It takes at most a hundredth of the time, however slow a shared file system is.
static void scan_corpus(void)
{
    double start = clock_seconds();
    if (start < breeder.next_scan)
        return;
    char *folder = text_format("%s/corpus", breeder.plan->folder);
    add_new_files(folder);
    free(folder);
    breeder.next_scan = start + 2 + 100 * (clock_seconds() - start);
}

// The core boots in no time, so it meets every kind of machine. Other kernels keep theirs.
static void change_machine(void)
{
    const struct plan *plan = breeder.plan;
    breeder.machine = plan->profile.exact ? plan->chosen : plan->profile.options;
    if (plan->profile.exact)
        mutate_options(&breeder.slot->mutator.random, &breeder.machine);
}

uint32_t breeder_open(void)
{
    const struct plan *plan = breeder.plan = &board_attach(&breeder.slot)->plan;
    for (unsigned i = 0; i < plan->image_count; i++)
        breeder.images[i] = plan->images[i];
    breeder.slot->mutator = (struct mutator){.random = {breeder.slot->seed},
                                             .profile = &plan->profile,
                                             .images = breeder.images,
                                             .image_count = plan->image_count};
    memset(&breeder.slot->corpus_files, 0, sizeof breeder.slot->corpus_files);
    change_machine();
    scan_corpus();
    if (plan->shipped_seeds) {
        char *folder = resource_path("corpus");
        breeder.seeds = add_new_files(folder);
        free(folder);
    }
    return (uint32_t)breeder.slot->seed % INT32_MAX + 1;
}

// A stored trace keeps its machine where it can. Its written results hold only for the kernel and
// the machine that it was written for, so they go.
static void adapt(struct trace *trace)
{
    struct machine_options options = breeder.plan->chosen;
    if (breeder.plan->profile.exact)
        options_complete(&options, &trace->options);
    options_complete(&options, &breeder.machine);
    trace->options = breeder.plan->profile.exact ? options : breeder.machine;
    VECTOR_EACH(step, &trace->steps)
        step->expectation = EXPECT_NOTHING;
}

// Returns 0 if the file is of no use.
static size_t import_next(uint8_t *out, size_t room)
{
    char *path = breeder.waiting.items[--breeder.waiting.count];
    enum origin origin = breeder.seeds ? ORIGIN_SEED : ORIGIN_CORPUS;
    breeder.seeds -= origin == ORIGIN_SEED;
    struct text error = {0};
    size_t size = 0;
    if (trace_read(&breeder.trace, path, &error)) {
        adapt(&breeder.trace);
        size = packed_write(&breeder.trace, origin, out, room);
        if (!size)
            text_printf(&error, "%s is too long to be fuzzed", path);
    }
    if (!size)
        board_remark(breeder.slot, REMARK_WARNING, text_string(&error));
    text_free(&error);
    free(path);
    return size;
}

size_t breeder_next(struct parent first, struct parent second, uint8_t *out, size_t room)
{
    while (breeder.waiting.count) {
        size_t size = import_next(out, room);
        if (size)
            return size;
    }
    if (++breeder.bred % CASES_PER_GLANCE == 0)
        scan_corpus();
    if (breeder.bred % CASES_PER_MACHINE == 0)
        change_machine();

    struct mutator *mutator = &breeder.slot->mutator;
    struct trace *trace = &breeder.trace;
    packed_read(trace, first.bytes, first.size);
    trace->options = breeder.machine;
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
