#include "campaign/finding_set.h"

#include "campaign/cause.h"
#include "campaign/store.h"
#include "report/display.h"
#include "report/field.h"
#include "report/record.h"

#include <string.h>
#include <unistd.h>

static struct symptom *find(const struct finding_set *set, const char *name)
{
    VECTOR_EACH(entry, &set->entries)
        if (strcmp(field_text(entry->record, "name"), name) == 0)
            return entry;
    return NULL;
}

static struct symptom *finding_of(const struct finding_set *set, const struct symptom *entry)
{
    return &set->entries.items[entry->finding];
}

bool finding_set_wants(const struct finding_set *set, const char *name, bool table_level,
                       bool on_image)
{
    const struct symptom *entry = find(set, name);
    return !entry || (field_flag(entry->record, "table_level") && !table_level) ||
           (!field_flag(entry->record, "confirmed_on_image") && on_image);
}

const char *finding_set_path(const struct finding_set *set, const char *name)
{
    const struct symptom *entry = find(set, name);
    return entry && entry->saved ? entry->path : NULL;
}

static char *path_in(const struct finding_set *set, const char *part, const json_t *record)
{
    return store_path(set->folder, "%s/%s.trace", part, field_text(record, "name"));
}

static bool save(const struct finding_set *set, struct symptom *entry, struct text *error)
{
    free(entry->path);
    entry->path =
        path_in(set, finding_of(set, entry) == entry ? "findings" : "related", entry->record);
    record_locate(entry->record, entry->path, &set->kernel, NULL);
    entry->saved = entry->saved || record_save_trace(&entry->trace, entry->record, &set->kernel,
                                                     set->folder, entry->path, error);
    return entry->saved;
}

// Once a trace is in its new place, it leaves the old one.
static void move(struct finding_set *set, struct symptom *entry, const char *from)
{
    struct text tried_again_later = {0};
    char *stale = path_in(set, from, entry->record);
    entry->saved = false;
    if (save(set, entry, &tried_again_later))
        unlink(stale);
    free(stale);
    text_free(&tried_again_later);
}

// The finding `former` and its symptoms become symptoms of `kept`.
static void subordinate(struct finding_set *set, struct symptom *former, struct symptom *kept)
{
    bool was_symptom = finding_of(set, kept) != kept;
    size_t before = former->finding;
    VECTOR_EACH(other, &set->entries)
        if (other->finding == before)
            other->finding = kept - set->entries.items;
    if (was_symptom)
        move(set, kept, "related");
    move(set, former, "findings");
}

// A cause is known if any of its symptoms is.
static void gather_symptoms(struct finding_set *set, struct symptom *finding)
{
    json_t *related = json_array();
    bool known = false;
    VECTOR_EACH(entry, &set->entries) {
        if (finding_of(set, entry) != finding)
            continue;
        known |= entry->listed;
        if (entry == finding)
            continue;
        json_object_del(entry->record, "related");
        json_array_append(related, entry->record);
    }
    json_object_set_new(finding->record, "related", related);
    json_object_set_new(finding->record, "known", json_boolean(known));

    json_t *unknown = finding_set_list(set, false);
    set->unknown = json_array_size(unknown);
    json_decref(unknown);
}

static void announce(const struct finding_set *set, const struct symptom *entry)
{
    const json_t *record = entry->record, *finding = finding_of(set, entry)->record;
    const char *rule = field_text(record, "rule"), *function = field_text(record, "function");
    progress_clear(set->progress);
    if (record != finding)
        display_note("%s in %s probably has the cause of %s in %s", rule, function,
                     field_text(finding, "rule"), field_text(finding, "function"));
    else if (field_flag(record, "known"))
        display_note("known: %s in %s", rule, function);
    else if (set->quiet)
        display_note("found: %s in %s", rule, function);
    else
        record_show(record);
}

static bool is_table_level(const struct symptom *entry)
{
    return field_flag(entry->record, "table_level");
}

// A symptom that a process reaches makes a better case than one of table steps, and one that the
// image shows is the best.
static unsigned weight(const struct symptom *entry)
{
    return !is_table_level(entry) + field_flag(entry->record, "confirmed_on_image");
}

// Of two findings with one cause the earlier stays, unless the later weighs more.
static void join_causes(struct finding_set *set, struct symptom *entry)
{
    VECTOR_EACH(other, &set->entries) {
        struct symptom *own = finding_of(set, entry), *its = finding_of(set, other);
        if (own == its || !cause_is_shared(entry->record, other->record))
            continue;
        bool own_stays = weight(own) == weight(its) ? own < its : weight(own) > weight(its);
        struct symptom *former = own_stays ? its : own;
        subordinate(set, former, own_stays ? own : its);
        if (former != entry)
            announce(set, former);
    }
    if (weight(entry) > weight(finding_of(set, entry)))
        subordinate(set, finding_of(set, entry), entry);
}

void finding_set_add(struct finding_set *set, json_t *record, const struct trace *trace)
{
    if (!finding_set_wants(set, field_text(record, "name"), field_flag(record, "table_level"),
                           field_flag(record, "confirmed_on_image")))
        return;
    struct symptom *entry = find(set, field_text(record, "name"));
    if (entry) {
        progress_note(set->progress, "%s %s in %s too",
                      is_table_level(entry) ? "a process reaches" : "the image shows",
                      field_text(record, "rule"), field_text(record, "function"));
        json_object_set(record, "found", json_object_get(entry->record, "found"));
        json_decref(entry->record);
    } else {
        entry = VECTOR_PUSH(&set->entries);
        *entry = (struct symptom){.finding = set->entries.count - 1};
    }
    entry->record = json_incref(record);
    entry->listed = known_mark(set->known, record);
    entry->saved = false;
    trace_copy(&entry->trace, trace);
    join_causes(set, entry);

    struct text error = {0};
    if (!save(set, entry, &error))
        progress_note(set->progress, "%s; it will be tried again", text_string(&error));
    text_free(&error);
    gather_symptoms(set, finding_of(set, entry));
    set->changed = true;
    announce(set, entry);
}

json_t *finding_set_list(const struct finding_set *set, bool known)
{
    json_t *findings = json_array();
    VECTOR_EACH(entry, &set->entries)
        if (finding_of(set, entry) == entry && field_flag(entry->record, "known") == known)
            json_array_append(findings, entry->record);
    return findings;
}

void finding_set_save(struct finding_set *set)
{
    struct text already_said = {0};
    VECTOR_EACH(entry, &set->entries)
        save(set, entry, &already_said);
    text_free(&already_said);
}

void finding_set_close(struct finding_set *set)
{
    VECTOR_EACH(entry, &set->entries) {
        struct text text = {0};
        if (!save(set, entry, &text)) {
            progress_note(set->progress, "%s; copy it from here:", text_string(&text));
            text_clear(&text);
            trace_print(&entry->trace, &text);
            fputs(text_string(&text), stderr);
        }
        text_free(&text);
        json_decref(entry->record);
        trace_free(&entry->trace);
        free(entry->path);
    }
    VECTOR_FREE(&set->entries);
}
