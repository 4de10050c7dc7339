#include "check/checker.h"

#include "check/survey.h"
#include "check/symbols.h"

#include <string.h>

void checker_open(struct checker *checker, struct backend *backend,
                  const struct kernel_profile *profile, const struct survey *survey,
                  struct sharing *sharing)
{
    checker->backend = backend;
    checker->machine = backend->machine;
    checker->profile = profile;
    checker->survey = survey;
    checker->sharing = sharing;
    checker->symbols = symbols_open(backend);
}

void checker_reset(struct checker *checker)
{
    VECTOR_EACH(used, &checker->used) {
        struct table *table = *used;
        *table = (struct table){.leaves = table->leaves};
        table->leaves.count = 0;
    }
    checker->used.count = checker->ranges.count = checker->holders.count = 0;
    checker->news.tops.count = checker->news.table_pages = 0;
    checker->evidence.found = false;
    checker->survey->reset(checker);
}

void checker_follow_boot(struct checker *checker)
{
    checker->symbols = symbols_renew(checker->symbols);
    checker->frames.allocator_file = NULL;
    memset(checker->frames.proven_leaks, 0, sizeof checker->frames.proven_leaks);
}

void checker_trim(struct checker *checker)
{
    for (unsigned i = 0; i < SPACE_LIMIT; i++)
        VECTOR_FREE(&checker->tables[i].leaves);
    VECTOR_FREE(&checker->news.arrived);
    VECTOR_FREE(&checker->news.gone);
    checker->survey->release(checker, false);
}

void checker_close(struct checker *checker)
{
    checker_trim(checker);
    checker->survey->release(checker, true);
    symbols_close(checker->symbols);
    VECTOR_FREE(&checker->news.tops);
    VECTOR_FREE(&checker->ranges);
    VECTOR_FREE(&checker->used);
    VECTOR_FREE(&checker->holders);
    VECTOR_FREE(&checker->frames.orphans);
}

void checker_add_table(struct checker *checker, const struct task *task, uint64_t root)
{
    struct table *table = table_of(checker, task);
    if (!table->listed)
        *VECTOR_PUSH(&checker->used) = table;
    table->listed = true;
    table->space = task->space;
    table->owner = task->number;
    table->root = root;
    survey_note_top(checker, table);
}

void checker_remove_table(struct checker *checker, struct table *table)
{
    checker->survey->remove(checker, table);
    table->space = NULL;
}

void checker_follow_threads(struct checker *checker, const struct task *task)
{
    table_of(checker, task)->owner = task->number;
    survey_note_top(checker, table_of(checker, task));
}
