// Minimises a campaign's corpus against an existing one.

#include "cli/cli.h"

#include "backends/host/target.h"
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
    struct runner *runner;
    struct run_result result;
    struct coverage coverage;
    struct coverage_total total;
};

// Runs the trace without its boot being counted. Returns its cost, or 0 unless it passes.
static uint64_t measure(struct merger *merger, const struct entry *entry)
{
    struct run_request request = {.options = merger->options->machine, .work_limit = WORK_LIMIT};
    options_complete(&request.options, &entry->trace.options);
    cli_search_beside(merger->runner, entry->path);
    run_boot(merger->runner, &request.options, &merger->result.error); // a failure shows in the run
    coverage_clear(&merger->coverage);
    if (run_trace(merger->runner, &entry->trace, &request, &merger->result) != VERDICT_PASSED)
        return 0;
    return merger->result.work + STEP_WORK * (entry->trace.steps.count + 1);
}

static void load(struct merger *merger, const char *folder, entry_list *entries)
{
    string_list paths = {0};
    struct text error = {0};
    if (!folder_list(folder, &paths, &error))
        cli_fail(merger->options, "%s", text_string(&error));
    VECTOR_EACH(path, &paths) {
        if (!file_has_suffix(*path, ".trace"))
            continue;
        struct entry *entry = VECTOR_PUSH(entries);
        *entry = (struct entry){.path = memory_string(*path)};
        cli_read_trace(merger->options, *path, &entry->trace);
        entry->cost = measure(merger, entry);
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

static json_t *save_chosen(const struct cli_options *options, const entry_list *learned,
                           const char *source, const char *folder)
{
    json_t *added = json_array();
    struct text error = {0};
    VECTOR_EACH(entry, learned) {
        if (!entry->cost)
            continue;
        char *path = store_path(folder, "%s", file_base_name(entry->path));
        if (!file_exists(path) && !record_save_trace(&entry->trace, NULL, source, path, &error))
            cli_fail(options, "%s", text_string(&error));
        json_array_append_new(added, escape_json(path));
        free(path);
    }
    return added;
}

static void open_kernel(struct merger *merger, const json_t *campaign)
{
    const struct cli_options *options = merger->options;
    const char *fuzzed = json_string_value(json_object_get(campaign, "kernel"));
    struct text error = {0};
    char *library = target_build(options->kernel ? options->kernel : fuzzed, VARIANT_FUZZ, &error);
    merger->runner = library ? run_open(library, CHECKS_STEP, &error) : NULL;
    if (!merger->runner || !coverage_open(&merger->coverage, merger->runner, &error))
        cli_fail(options, "%s", text_string(&error));
    cli_boot(merger->runner, options, &(struct trace){0});
    free(library);
}

int cli_merge(const struct cli_options *options)
{
    const char *folder = options->out ? options->out : "corpus";
    struct text error = {0};
    json_t *campaign = store_load(options->arguments.items[0], &error);
    if (!campaign || !folder_create(folder, &error))
        cli_fail(options, "%s", text_string(&error));
    struct merger *merger = memory_zeroed(1, sizeof *merger);
    merger->options = options;
    open_kernel(merger, campaign);

    entry_list kept = {0}, learned = {0};
    char *source = store_path(options->arguments.items[0], "corpus");
    load(merger, folder, &kept);
    load(merger, source, &learned);
    size_t unfit = 0;
    VECTOR_EACH(entry, &learned)
        unfit += !entry->cost;
    if (learned.count)
        qsort(learned.items, learned.count, sizeof *learned.items, by_cost);
    choose(merger, &kept, &learned);
    json_t *added = save_chosen(options, &learned, source, folder);

    if (unfit)
        display_note("left out %zu that are slow or do not pass", unfit);
    if (options->json)
        cli_print_json(json_pack("{sO si}", "added", added, "edges", merger->total.edge_count));
    else
        printf("added %zu of %zu trace%s to %s, which now reaches %u edges\n",
               json_array_size(added), learned.count, words_plural(learned.count), folder,
               merger->total.edge_count);
    json_decref(added);
    json_decref(campaign);
    free_entries(&kept);
    free_entries(&learned);
    free(source);
    run_close(merger->runner);
    text_free(&merger->result.error);
    free(merger);
    return STATUS_CLEAN;
}
