#include "backends/image/backend.h"

#include "backends/image/ask.h"
#include "backends/image/boot.h"
#include "backends/image/debugger.h"
#include "backends/image/image.h"

static void close_image(struct backend *backend)
{
    struct image *image = image_of(backend);
    moment_free(&image->snapshot);
    board_close(&image->board);
    machine_close(&image->machine);
    ways_free(&image->board.ways);
    objects_free(&image->objects);
    profile_free(&image->words);
    kernel_file_close(&image->kernel_file);
    description_close(image->description);
    free(image->path);
    free(image);
}

// The kernel in fw/ has a file for each width and firmware.
static void open_symbols(struct image *image, const struct machine_options *options)
{
    struct kernel_file *file = &image->kernel_file;
    const char *path = description_launch(image->description, options)->symbols;
    kernel_file_close(file);
    kernel_file_open(file, path);
    image->backend.symbols.path = file->path;
    image->backend.symbols.base = file->code.start;
}

static bool describe(struct backend *backend, const struct machine_options *options,
                     struct kernel_profile *profile, struct text *error)
{
    return profile_describe(image_of(backend), options, profile, error);
}

static bool boot(struct backend *backend, struct kernel_profile *profile, struct job *first,
                 struct text *error)
{
    open_symbols(image_of(backend), &profile->options);
    return boot_image(backend, profile, first, error);
}

static void run(struct backend *backend, struct job *const *jobs, unsigned count)
{
    if (image_of(backend)->watch.reason)
        watch_run(image_of(backend), jobs[0]);
    else
        errands_run(backend, jobs, count);
}

static void snapshot(struct backend *backend)
{
    moment_snapshot(image_of(backend));
}

static void restore(struct backend *backend)
{
    moment_restore(image_of(backend));
}

static void collect_coverage(struct backend *backend)
{
    struct board *board = &image_of(backend)->board;
    board->counts_coverage = true;
    board_cover(board, false);
    backend->coverage.counters = board->counters;
    backend->coverage.count = BOARD_COUNTERS;
}

static void listen(struct backend *backend, struct comparisons *comparisons)
{
    image_of(backend)->board.comparisons = comparisons;
    board_cover(&image_of(backend)->board, false);
}

static void visit_variables(struct backend *backend,
                            void (*visit)(void *context, const uint8_t *bytes, size_t size),
                            void *context)
{
    struct ram *ram = &backend->machine->ram;
    // The visitor may change further frames, and so move the list.
    for (size_t i = 0; i < ram->changed_since_boot.count; i++) {
        struct frame *frame = ram->changed_since_boot.items[i];
        if (frame->state == FRAME_KERNEL && frame->touched)
            visit(context, ram_read(ram, frame, ALL_LINES), FRAME_SIZE);
    }
}

static const char *find_label(const struct backend *backend, uint64_t address)
{
    const struct kernel_function *function =
        kernel_file_function_at(&image_of(backend)->kernel_file, address);
    return function ? function->name : NULL;
}

static struct ways *watch_ways(struct backend *backend, bool watches)
{
    struct image *image = image_of(backend);
    struct kernel_span code = image->kernel_file.code;
    ways_cover(&image->board.ways, kernel_file_physical(&image->kernel_file, code.start),
               code.end - code.start);
    if (!watches)
        ways_free(&image->board.ways);
    board_cover(&image->board, false);
    return &image->board.ways;
}

static const struct backend_methods methods = {
    .close = close_image,
    .describe = describe,
    .boot = boot,
    .run = run,
    .attempt = errands_attempt,
    .ask_allocator = ask_allocator,
    .lost_capacity = capacity_lost,
    .snapshot = snapshot,
    .restore = restore,
    .collect_coverage = collect_coverage,
    .listen = listen,
    .watch_ways = watch_ways,
    .serve_debugger = debugger_serve,
    .visit_variables = visit_variables,
};

struct backend *image_backend_open(const char *path, enum watching watching, struct text *error)
{
    struct description *description = description_open(path, error);
    if (!description)
        return NULL;
    struct image *image = memory_zeroed(1, sizeof *image);
    image->path = memory_string(path);
    image->description = description;
    image->watching = watching;
    image->backend = (struct backend){.methods = &methods,
                                      .machine = &image->machine,
                                      .symbols = {.path = "", .label = find_label},
                                      .can_restore = true};
    return &image->backend;
}
