// Opens and closes a runner, and keeps its model and its checker in step.

#include "run/runner.h"

#include "backends/host/backend.h"
#include "backends/image/backend.h"
#include "backends/image/description.h"
#include "check/survey.h"

// What each level of checks means. Nothing else asks which one was chosen.
static const struct level {
    enum watching watching;
    const struct survey *survey;
    bool judges;
} levels[] = {
    [CHECKS_NONE] = {WATCH_NOTHING, &survey_of_nothing, false},
    [CHECKS_STEP] = {WATCH_CHANGES, &survey_of_changes, true},
    [CHECKS_FULL] = {WATCH_EVERYTHING, &survey_of_everything, true},
};

struct runner *run_open_on(struct backend *backend, enum checks checks)
{
    struct runner *runner = memory_zeroed(1, sizeof *runner);
    runner->backend = backend;
    runner->machine = backend->machine;
    runner->judges = levels[checks].judges;
    model_init(&runner->model);
    checker_open(&runner->checker, backend, &runner->profile, levels[checks].survey,
                 &runner->model.sharing);
    space_init(&runner->boot.first_space, &runner->model.store);
    for (unsigned i = 0; i < WORKSPACE_LIMIT; i++)
        space_init(&runner->workspaces[i].program.executable.space, &runner->model.store);
    return runner;
}

struct runner *run_open(const char *path, enum checks checks, struct text *error)
{
    enum watching watching = levels[checks].watching;
    struct backend *backend = description_is_at(path) ? image_backend_open(path, watching, error)
                                                      : host_backend_open(path, watching, error);
    return backend ? run_open_on(backend, checks) : NULL;
}

void run_close(struct runner *runner)
{
    if (!runner)
        return;
    for (unsigned i = 0; i < WORKSPACE_LIMIT; i++) {
        struct workspace *workspace = &runner->workspaces[i];
        free(workspace->buffer);
        program_free(&workspace->program);
        text_free(&workspace->staged);
        text_free(&workspace->overwritten);
    }
    space_free(&runner->boot.first_space);
    model_free(&runner->model);
    checker_close(&runner->checker);
    runner->backend->methods->close(runner->backend);
    VECTOR_FREE(&runner->layout.fixtures);
    trace_free(&runner->probes);
    free(runner->image_folder);
    free(runner);
}

void run_find_images_in(struct runner *runner, const char *folder)
{
    free(runner->image_folder);
    runner->image_folder = folder ? memory_string(folder) : NULL;
}

struct run_coverage run_coverage(const struct runner *runner)
{
    return (struct run_coverage){runner->backend->coverage.counters,
                                 runner->backend->coverage.count};
}

void run_collect_coverage(struct runner *runner)
{
    if (runner->backend->methods->collect_coverage)
        runner->backend->methods->collect_coverage(runner->backend);
}

void run_listen(struct runner *runner, struct comparisons *comparisons)
{
    runner->backend->methods->listen(runner->backend, comparisons);
}

struct space *runner_start_task(struct runner *runner, struct task *task, uint64_t root)
{
    runner_end_task(runner, task);
    model_start(&runner->model, task);
    checker_add_table(&runner->checker, task, root);
    return task->space;
}

void runner_end_task(struct runner *runner, struct task *task)
{
    const struct space *space = task->space;
    if (space && space->tasks == 1)
        checker_remove_table(&runner->checker, table_of(&runner->checker, task));
    model_end(&runner->model, task);
    for (size_t i = runner->model.used.count; space && space->tasks && i-- > 0;)
        if (runner->model.used.items[i]->space == space)
            checker_follow_threads(&runner->checker, runner->model.used.items[i]);
}

void runner_stop_judging(struct runner *runner)
{
    if (runner->playback.judges)
        check_give_up(&runner->checker);
    runner->playback.judges = false;
}
