// Minimises a campaign's corpus against an existing one.

#include "cli/kernel.h"

#include "campaign/coverage.h"
#include "campaign/store.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/record.h"
#include "report/words.h"

#include <string.h>

enum {
    WORK_LIMIT = 200000, // a corpus is replayed often, also under Valgrind and in QEMU
    STEP_WORK = 50,
};

struct entry {
    char *path;
    struct trace trace;
    uint64_t cost;
};

typedef VECTOR(struct entry) entry_list;

struct merger {
    const struct cli_options *options;
    struct builds builds;
    enum backend_choice usual, backend; // of traces that name none, and of those in hand
    struct run_result result;
    struct coverage coverage;
    struct coverage_total total;
    size_t learned, unfit; // traces
};

// Runs the trace without its boot being counted. Returns its cost, or 0 unless it passes.
static uint64_t measure(struct merger *merger, const struct entry *entry)
{
    struct run_request request = {.options = merger->options->machine, .work_limit = WORK_LIMIT};
    options_complete(&request.options, &entry->trace.options);
    free(merger->builds.programs);
    merger->builds.programs = cli_folder_of(entry->path);
    struct runner *runner = builds_open(&merger->builds, merger->backend);
    run_boot(runner, &request.options, &merger->result.error); // a failure shows in the run
    coverage_clear(&merger->coverage);
    if (run_trace(runner, &entry->trace, &request, &merger->result) != VERDICT_PASSED)
        return 0;
    return merger->result.work + STEP_WORK * (entry->trace.steps.count + 1);
}

// Those that belong on the back end in hand.
static void load(struct merger *merger, const char *folder, entry_list *entries)
{
    string_list paths = {0};
    struct text error = {0};
    if (!folder_list(folder, &paths, &error))
        cli_fail(merger->options, "%s", text_string(&error));
    VECTOR_EACH(path, &paths) {
        if (!file_has_suffix(*path, ".trace"))
            continue;
        struct trace trace = {0};
        cli_read_trace(merger->options, *path, &trace);
        bool is_bound = trace.backend && !merger->builds.choice.backend;
        if ((is_bound ? trace.backend : merger->usual) == merger->backend)
            *VECTOR_PUSH(entries) = (struct entry){.path = memory_string(*path), .trace = trace};
        else
            trace_free(&trace);
    }
    strings_free(&paths);
}

static void free_entries(entry_list *entries)
{
    VECTOR_EACH(entry, entries) {
        free(entry->path);
        trace_free(&entry->trace);
    }
    VECTOR_FREE(entries);
}

static int by_cost(const void *a, const void *b)
{
    const struct entry *first = a, *second = b;
    if (first->cost != second->cost)
        return first->cost < second->cost ? -1 : 1;
    return strcmp(first->path, second->path);
}

// Only an edge counts here, not how often it ran: a corpus in a repository must stay small.
static bool reaches_more(struct merger *merger, const struct entry *entry)
{
    uint32_t before = merger->total.edge_count;
    if (entry->cost && measure(merger, entry))
        coverage_add(&merger->coverage, &merger->total);
    return merger->total.edge_count > before;
}

// Cheap traces are chosen first. A later one often covers them, so the choice is made again from
// the last to the first.
static void choose(struct merger *merger, const entry_list *kept, entry_list *learned)
{
    for (unsigned pass = 0; pass < 2; pass++) {
        memset(&merger->total, 0, sizeof merger->total);
        VECTOR_EACH(entry, kept)
            reaches_more(merger, entry);
        for (size_t i = 0; i < learned->count; i++) {
            struct entry *entry = &learned->items[pass ? learned->count - 1 - i : i];
            if (!reaches_more(merger, entry))
                entry->cost = 0;
        }
    }
}

static void save_chosen(const struct cli_options *options, const entry_list *learned,
                        const char *source, const char *folder, json_t *added)
{
    struct text error = {0};
    VECTOR_EACH(entry, learned) {
        if (!entry->cost)
            continue;
        char *path = store_path(folder, "%s", file_base_name(entry->path));
        if (!file_exists(path) &&
            !record_save_trace(&entry->trace, NULL, NULL, source, path, &error))
            cli_fail(options, "%s", text_string(&error));
        json_array_append_new(added, escape_json(path));
        free(path);
    }
}

// The host if it builds, and otherwise the image.
static void choose_usual(struct merger *merger)
{
    struct builds *builds = &merger->builds;
    struct text error = {0};
    merger->usual = builds_open(builds, BACKEND_HOST) ? BACKEND_HOST : BACKEND_IMAGE;
    if (builds_open(builds, merger->usual))
        return;
    builds_explain(&builds->of[BACKEND_HOST].failure, &builds->of[BACKEND_IMAGE].failure, &error);
    cli_fail(merger->options, "%s", text_string(&error));
}

static void open_kernel(struct merger *merger)
{
    struct text error = {0};
    struct runner *runner = builds_open(&merger->builds, merger->backend);
    if (!runner)
        cli_fail(merger->options, "%s", text_string(&merger->builds.of[merger->backend].failure));
    if (!coverage_open(&merger->coverage, runner, &error) ||
        !run_boot(runner, &merger->options->machine, &error))
        cli_fail(merger->options, "%s", text_string(&error));
}

// Edges of the host's build and of the image cannot be compared, so each is merged on its own.
static void merge_on(struct merger *merger, enum backend_choice backend, const char *folder,
                     json_t *result)
{
    entry_list kept = {0}, learned = {0};
    char *source = store_path(merger->options->arguments.items[0], "corpus");
    merger->backend = backend;
    load(merger, source, &learned);
    if (learned.count || backend == merger->usual) {
        open_kernel(merger);
        load(merger, folder, &kept);
        VECTOR_EACH(entry, &kept)
            entry->cost = measure(merger, entry);
        VECTOR_EACH(entry, &learned)
            merger->unfit += !(entry->cost = measure(merger, entry));
        if (learned.count)
            qsort(learned.items, learned.count, sizeof *learned.items, by_cost);
        choose(merger, &kept, &learned);
        save_chosen(merger->options, &learned, source, folder, json_object_get(result, "added"));
        field_add(result, "edges", merger->total.edge_count);
    }
    merger->learned += learned.count;
    free_entries(&kept);
    free_entries(&learned);
    free(source);
}

static void tell(const struct merger *merger, const char *folder, json_t *result)
{
    if (merger->unfit)
        display_note("left out %zu that are slow or do not pass", merger->unfit);
    if (merger->options->json)
        cli_print_json(json_incref(result));
    else
        display_result("added %zu of %zu trace%s to %s, which now reaches %lld edges",
                       field_count(result, "added"), merger->learned, words_plural(merger->learned),
                       folder, field_integer(result, "edges"));
}

int cli_merge(const struct cli_options *options)
{
    const char *folder = options->out ? options->out : "corpus";
    struct text error = {0};
    json_t *campaign = store_load(options->arguments.items[0], &error);
    if (!campaign || !folder_create(folder, &error))
        cli_fail(options, "%s", text_string(&error));
    struct cli_options chosen = *options;
    char *fuzzed = store_recall(campaign, "kernel"), *command = store_recall(campaign, "run");
    if (!options->kernel.folder)
        chosen.kernel = (struct kernel_choice){.folder = fuzzed,
                                               .command = command,
                                               .binding = options->kernel.binding,
                                               .backend = options->kernel.backend};
    display_note("kernel: %s", choice_name(chosen.kernel.folder));

    struct merger *merger = memory_zeroed(1, sizeof *merger);
    json_t *result = json_pack("{s[] si}", "added", "edges", 0);
    merger->options = options;
    merger->builds = cli_builds(&chosen, CHECKS_STEP);
    merger->builds.variant = VARIANT_FUZZ;
    choose_usual(merger);
    merge_on(merger, BACKEND_HOST, folder, result);
    merge_on(merger, BACKEND_IMAGE, folder, result);
    tell(merger, folder, result);

    json_decref(result);
    json_decref(campaign);
    builds_close(&merger->builds);
    text_free(&merger->result.error);
    free(merger);
    free(fuzzed);
    free(command);
    return STATUS_CLEAN;
}
