#include "campaign/history.h"

#include "base/file.h"
#include "campaign/store.h"
#include "report/field.h"
#include "report/summary.h"

// Adds a count, or each count of an object, at any depth.
static void add_counts(json_t *total, const char *name, json_t *value)
{
    if (json_is_integer(value))
        field_add(total, name, json_integer_value(value));
    const char *key;
    json_t *inner;
    json_object_foreach(value, key, inner)
        add_counts(field_part(total, name), key, inner);
}

static void add_run(json_t *total, json_t *run)
{
    static const char *const counts[] = {"cases",         "steps",    "operations",
                                         "engines",       "modes",    "unsupported_steps",
                                         "abandoned",     "warnings", "worker_deaths",
                                         "racing_cases",  "backends", "evictions",
                                         "unjudged_steps"};
    static const char *const latest[] = {"detected",   "unchecked",   "lacking", "edges",
                                         "edge_count", "image_edges", "refuted", "is_port"};
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        add_counts(total, counts[i], json_object_get(run, counts[i]));
    for (size_t i = 0; i < COUNT_OF(latest) && json_object_get(run, "started"); i++)
        json_object_set(total, latest[i], json_object_get(run, latest[i]));
    // A run that has only just begun says nothing against those before it.
    if (field_integer(run, "cases") || json_object_get(run, "error")) {
        json_object_del(total, "reason");
        json_object_set(total, "reason", json_object_get(run, "reason"));
    }
    json_object_del(total, "error");
    json_object_set(total, "error", json_object_get(run, "error"));
}

static void place_runs(json_t *total)
{
    double idle = 0, end = 0;
    FIELD_EACH(run, total, "runs") {
        double started = field_real(run, "started");
        idle = MAXIMUM(idle, started - end);
        double offset = started > 0 ? MAXIMUM(started - idle, 0) : end;
        json_object_set_new(run, "offset", json_real(offset));
        end = MAXIMUM(end, offset + field_real(run, "seconds"));
    }
    json_object_set_new(total, "seconds", json_real(end));
}

// Of the records with one name, the last describes the trace that is in the folder.
static void gather_findings(json_t *total, const char *folder)
{
    json_t *by_name = json_object(), *findings = json_array(), *known = json_array(), *record;
    FIELD_EACH(run, total, "runs") {
        FIELD_EACH(found, run, "findings")
            json_object_set(by_name, field_text(found, "name"), found);
        FIELD_EACH(found, run, "known")
            json_object_set(by_name, field_text(found, "name"), found);
    }
    const char *name;
    json_object_foreach(by_name, name, record) {
        char *path = store_path(folder, "findings/%s.trace", name);
        if (file_exists(path))
            json_array_append(field_flag(record, "known") ? known : findings, record);
        free(path);
    }
    json_object_set_new(total, "findings", findings);
    json_object_set_new(total, "known", known);
    json_decref(by_name);
}

json_t *history_load(const char *folder, struct text *error)
{
    json_t *total = store_load(folder, error);
    if (!total)
        return NULL;
    FIELD_EACH(run, total, "runs")
        add_run(total, run);
    place_runs(total);
    gather_findings(total, folder);
    field_add(total, "corpus", (json_int_t)store_count(folder, "corpus"));
    field_add(total, "unconfirmed", (json_int_t)store_count(folder, "unconfirmed"));
    if (!json_object_get(total, "error") && !field_integer(total, "cases") &&
        !field_count(total, "findings"))
        json_object_set_new(total, "error", json_string("no case has run"));
    char *reason = memory_string(summary_trouble(total));
    summary_set_verdict(total, *reason ? reason : NULL);
    free(reason);
    return total;
}
