#include "campaign/counts.h"

#include "campaign/workers.h"
#include "report/escape.h"
#include "report/field.h"

enum {
    TIMELINE_LIMIT = 400
};

static void add_remarks(json_t *counts, const struct slot *slot)
{
    static const char *const fields[] = {
        [REMARK_ABANDONED] = "abandoned", [REMARK_WARNING] = "warnings", [REMARK_ERROR] = "errors"};
    for (size_t kind = 0; kind < COUNT_OF(fields); kind++)
        field_part(counts, fields[kind]);
    for (size_t i = 0; i < REMARK_LIMIT && slot->remarks[i].count; i++) {
        const struct remark *remark = &slot->remarks[i];
        struct text text = {0};
        escape_plain(&text, remark->text);
        field_add(field_part(counts, fields[remark->kind]), text_string(&text),
                  (json_int_t)remark->count);
        text_free(&text);
    }
}

static void add_slot(json_t *counts, const struct slot *slot)
{
    for (enum engine engine = 0; engine < ENGINE_BOTH; engine++)
        field_add(field_part(counts, "engines"), engine_name(engine),
                  (json_int_t)slot->engines[engine]);
    field_add(field_part(counts, "backends"), backend_name(slot->backend), (json_int_t)slot->cases);
    field_add(field_part(counts, "abandoned_cases"), backend_name(slot->backend),
              (json_int_t)slot->abandoned_cases);
    field_add(counts, "cases", (json_int_t)slot->cases);
    field_add(counts, "steps", (json_int_t)slot->steps);
    field_add(counts, "racing_cases", (json_int_t)slot->racing_cases);
    field_add(counts, "failing_cases", (json_int_t)slot->failing_cases);
    field_add(counts, "evictions", (json_int_t)slot->evictions);
    field_add(counts, "unjudged_steps", (json_int_t)slot->unjudged);
    field_add(counts, "unsupported_steps", (json_int_t)slot->unsupported);
    for (enum paging_mode mode = MODE_UNSET + 1; mode < MODE_COUNT; mode++)
        field_add(field_part(counts, "modes"), mode_name(mode), (json_int_t)slot->modes[mode]);
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++) {
        json_t *outcomes = field_part(field_part(counts, "operations"), operation_name(operation));
        for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
            field_add(outcomes, outcome_name(outcome),
                      (json_int_t)slot->outcomes[operation][outcome]);
    }
    add_remarks(counts, slot);
}

void counts_summarize(json_t *summary, const struct shared_memory *shared)
{
    json_t *counts =
        json_pack("{si si si}", "edges", shared_edges(shared), "image_edges",
                  shared->coverage[BACKEND_IMAGE].edge_count, "corpus", shared->corpus_count);
    for (unsigned i = 0; i < shared->slot_count; i++)
        add_slot(counts, &shared->slots[i]);
    json_object_update_new(summary, counts);
}

void counts_add_point(json_t *summary, double seconds, const struct shared_memory *shared,
                      bool last)
{
    json_t *timeline = json_object_get(summary, "timeline");
    size_t count = json_array_size(timeline);
    // Coverage grows fastest at first, so the points spread out as time goes by.
    double previous = field_real(json_array_get(timeline, count - 1), "seconds");
    if (!last && seconds < previous * 1.04 + 0.05)
        return;
    if (count == TIMELINE_LIMIT)
        json_array_remove(timeline, count - 1);
    json_array_append_new(timeline,
                          json_pack("{sf si si}", "seconds", seconds, "edges", shared_edges(shared),
                                    "corpus", shared->corpus_count));
}
