#include "engines/importer.h"

#include "base/clock.h"

// The host saves cases far faster than the image could run them.
static bool is_for_this_backend(const struct importer *importer, const char *path)
{
    enum backend_choice backend = importer->slot->backend;
    bool of_image =
        strncmp(file_base_name(path), CORPUS_IMAGE_PREFIX, strlen(CORPUS_IMAGE_PREFIX)) == 0;
    return importer->plan->takes_all[backend] || of_image == (backend == BACKEND_IMAGE);
}

static size_t add_new_files(struct importer *importer, const char *folder, bool all)
{
    string_list paths = {0};
    struct text ignored = {0}; // a folder that cannot be listed cannot be written: workers say so
    size_t before = importer->waiting.count;
    folder_list(folder, &paths, &ignored);
    VECTOR_EACH(path, &paths)
        if (file_has_suffix(*path, ".trace") && (all || is_for_this_backend(importer, *path)) &&
            tally_add(&importer->slot->corpus_files, hash_string(0, file_base_name(*path))) == 1)
            strings_add(&importer->waiting, *path);
    strings_free(&paths);
    text_free(&ignored);
    return importer->waiting.count - before;
}

// It takes at most a hundredth of the time, however slow a shared file system is.
void importer_scan(struct importer *importer)
{
    double start = clock_seconds();
    if (start < importer->next_scan)
        return;
    char *folder = text_format("%s/corpus", importer->plan->folder);
    add_new_files(importer, folder, false);
    free(folder);
    importer->next_scan = start + 2 + 100 * (clock_seconds() - start);
}

void importer_open(struct importer *importer, const struct plan *plan, struct slot *slot)
{
    importer->plan = plan;
    importer->slot = slot;
    memset(&slot->corpus_files, 0, sizeof slot->corpus_files);
    importer_scan(importer);
    if (plan->shipped_seeds && !plan->targets[slot->backend].profile.is_watched) {
        char *folder = resource_path("corpus");
        importer->seeds = add_new_files(importer, folder, true);
        free(folder);
    }
}

// A stored trace keeps its machine where a boot costs little. Its written results hold only for the
// kernel and the machine that it was written for, so they go.
static void adapt(struct importer *importer, struct trace *trace)
{
    struct machine_options options = importer->plan->chosen;
    if (importer->slot->backend == BACKEND_HOST && importer->plan->targets[BACKEND_HOST].varies)
        options_complete(&options, &trace->options);
    options_complete(&options, &importer->slot->machine);
    trace->options = options;
    VECTOR_EACH(step, &trace->steps)
        step->expectation = EXPECT_NOTHING;
}

// Returns 0 if the file is of no use.
static size_t import_last(struct importer *importer, uint8_t *out, size_t room)
{
    char *path = importer->waiting.items[--importer->waiting.count];
    enum origin origin = importer->seeds ? ORIGIN_SEED : ORIGIN_CORPUS;
    importer->seeds -= origin == ORIGIN_SEED;
    struct text error = {0};
    size_t size = 0;
    if (trace_read(&importer->trace, path, &error)) {
        adapt(importer, &importer->trace);
        size = packed_write(&importer->trace, origin, out, room);
        if (!size)
            text_printf(&error, "%s is too long to be fuzzed", path);
    }
    if (!size)
        shared_remark(importer->slot, REMARK_WARNING, text_string(&error));
    text_free(&error);
    free(path);
    return size;
}

size_t importer_next(struct importer *importer, uint8_t *out, size_t room)
{
    size_t size = 0;
    while (!size && importer->waiting.count)
        size = import_last(importer, out, room);
    return size;
}
