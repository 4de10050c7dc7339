#include "run/capacity.h"

enum {
    TELLING_EVICTIONS = 16, // fewer could not lose enough to show
    WORK_PER_PAGE = 8,
};

uint64_t capacity_work(const struct runner *runner)
{
    bool is_due = runner->playback.evictions >= TELLING_EVICTIONS && !runner->model.processes;
    return is_due ? runner->profile.swap_pages * WORK_PER_PAGE : 0;
}

static bool has_let_go_of_files(const struct model *model)
{
    bool has_used_any = false;
    for (unsigned file = 0; file < FILE_NAMES; file++) {
        const struct source *source = model->sharing.files[file];
        if (source && sharing_count(&model->sharing, source))
            return false;
        VECTOR_EACH(task, &model->used) {
            if ((*task)->space && (*task)->descriptors[file])
                return false;
        }
        has_used_any |= source != NULL;
    }
    return has_used_any;
}

static bool report(struct runner *runner, enum rule rule, enum operation culprit, const char *what)
{
    evidence_begin(&runner->checker, rule, 0, "%s", what);
    runner->checker.evidence.function = checker_function(&runner->checker, culprit);
    return false;
}

bool capacity_audit(struct runner *runner)
{
    struct backend *backend = runner->backend;
    uint64_t (*measure)(struct backend *, enum capacity) = backend->methods->lost_capacity;
    uint64_t lost;
    if (measure && has_let_go_of_files(&runner->model) &&
        (lost = measure(backend, CAPACITY_OPEN_FILES))) {
        report(runner, RULE_FILE_LEAK, OP_MMAP, "keeps a file open after its mapping has gone");
        return evidence_detail(&runner->checker,
                               "no process of the trace has a file open or mapped, and yet %lu "
                               "fewer can be opened than after the boot",
                               lost);
    }
    if (measure && capacity_work(runner) && (lost = measure(backend, CAPACITY_SWAP))) {
        report(runner, RULE_SWAP_LEAK, OP_EXIT, "does not give swap space back");
        return evidence_detail(&runner->checker,
                               "all processes of the trace have ended, and yet a new one can use "
                               "at least %lu pages fewer than after the boot",
                               lost);
    }
    return !runner_has_stopped(runner);
}
