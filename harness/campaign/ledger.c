#include "campaign/ledger.h"

#include "base/file.h"
#include "campaign/cause.h"
#include "campaign/display.h"
#include "campaign/field.h"
#include "campaign/record.h"
#include "campaign/store.h"

#include <string.h>
#include <unistd.h>

static struct ledger_entry *find(const struct ledger *ledger, const char *name)
{
    VECTOR_EACH(entry, &ledger->entries)
        if (strcmp(field_text(entry->record, "name"), name) == 0)
            return entry;
    return NULL;
}

static struct ledger_entry *finding_of(const struct ledger *ledger,
                                       const struct ledger_entry *entry)
{
    return &ledger->entries.items[entry->finding];
}

bool ledger_wants(const struct ledger *ledger, const char *name, bool table_level)
{
    const struct ledger_entry *entry = find(ledger, name);
    return !entry || (field_flag(entry->record, "table_level") && !table_level);
}

const char *ledger_path(const struct ledger *ledger, const char *name)
{
    const struct ledger_entry *entry = find(ledger, name);
    return entry && entry->saved ? field_text(entry->record, "trace") : NULL;
}

static char *path_in(const struct ledger *ledger, const char *part, const json_t *record)
{
    return store_path(ledger->folder, "%s/%s.trace", part, field_text(record, "name"));
}

static bool save(const struct ledger *ledger, struct ledger_entry *entry, struct text *error)
{
    char *path =
        path_in(ledger, finding_of(ledger, entry) == entry ? "findings" : "related", entry->record);
    record_locate(entry->record, path, ledger->kernel, NULL);
    entry->saved = entry->saved ||
                   record_save_trace(&entry->trace, entry->record, ledger->folder, path, error);
    free(path);
    return entry->saved;
}

// Once a trace is in its new place, it leaves the old one.
static void move(struct ledger *ledger, struct ledger_entry *entry, const char *from)
{
    struct text tried_again_later = {0};
    char *stale = path_in(ledger, from, entry->record);
    entry->saved = false;
    if (save(ledger, entry, &tried_again_later))
        unlink(stale);
    free(stale);
    text_free(&tried_again_later);
}

// The finding `former` and its symptoms become symptoms of `kept`.
static void subordinate(struct ledger *ledger, struct ledger_entry *former,
                        struct ledger_entry *kept)
{
    bool was_symptom = finding_of(ledger, kept) != kept;
    size_t before = former->finding;
    VECTOR_EACH(other, &ledger->entries)
        if (other->finding == before)
            other->finding = kept - ledger->entries.items;
    if (was_symptom)
        move(ledger, kept, "related");
    move(ledger, former, "findings");
}

// A cause is known if any of its symptoms is.
static void gather_symptoms(struct ledger *ledger, struct ledger_entry *finding)
{
    json_t *related = json_array();
    bool known = false;
    VECTOR_EACH(entry, &ledger->entries) {
        if (finding_of(ledger, entry) != finding)
            continue;
        known |= entry->listed;
        if (entry == finding)
            continue;
        json_object_del(entry->record, "related");
        json_array_append(related, entry->record);
    }
    json_object_set_new(finding->record, "related", related);
    json_object_set_new(finding->record, "known", json_boolean(known));

    json_t *unknown = ledger_findings(ledger, false);
    ledger->unknown = json_array_size(unknown);
    json_decref(unknown);
}

static void announce(const struct ledger *ledger, const struct ledger_entry *entry)
{
    const json_t *record = entry->record, *finding = finding_of(ledger, entry)->record;
    const char *rule = field_text(record, "rule"), *function = field_text(record, "function");
    if (record != finding)
        display_note("%s in %s probably has the cause of %s in %s", rule, function,
                     field_text(finding, "rule"), field_text(finding, "function"));
    else if (field_flag(record, "known"))
        display_note("known: %s in %s", rule, function);
    else if (ledger->quiet)
        display_note("found: %s in %s", rule, function);
    else
        record_show(record);
}

static bool is_table_level(const struct ledger_entry *entry)
{
    return field_flag(entry->record, "table_level");
}

// Of two findings with one cause the earlier stays, unless only the later needs no table steps.
static void join_causes(struct ledger *ledger, struct ledger_entry *entry)
{
    VECTOR_EACH(other, &ledger->entries) {
        struct ledger_entry *own = finding_of(ledger, entry), *its = finding_of(ledger, other);
        if (own == its || !cause_is_shared(entry->record, other->record))
            continue;
        bool own_stays =
            is_table_level(own) == is_table_level(its) ? own < its : is_table_level(its);
        struct ledger_entry *former = own_stays ? its : own;
        subordinate(ledger, former, own_stays ? own : its);
        if (former != entry)
            announce(ledger, former);
    }
    if (is_table_level(finding_of(ledger, entry)) && !is_table_level(entry))
        subordinate(ledger, finding_of(ledger, entry), entry);
}

void ledger_add(struct ledger *ledger, json_t *record, const struct trace *trace)
{
    if (!ledger_wants(ledger, field_text(record, "name"), field_flag(record, "table_level")))
        return;
    struct ledger_entry *entry = find(ledger, field_text(record, "name"));
    if (entry) {
        display_note("a process reaches %s in %s too", field_text(record, "rule"),
                     field_text(record, "function"));
        json_object_set(record, "found", json_object_get(entry->record, "found"));
        json_decref(entry->record);
    } else {
        entry = VECTOR_PUSH(&ledger->entries);
        *entry = (struct ledger_entry){.finding = ledger->entries.count - 1};
    }
    entry->record = json_incref(record);
    entry->listed = known_mark(ledger->known, record);
    entry->saved = false;
    trace_copy(&entry->trace, trace);
    join_causes(ledger, entry);

    struct text error = {0};
    if (!save(ledger, entry, &error))
        display_note("%s; it will be tried again", text_string(&error));
    text_free(&error);
    gather_symptoms(ledger, finding_of(ledger, entry));
    ledger->changed = true;
    announce(ledger, entry);
}

json_t *ledger_findings(const struct ledger *ledger, bool known)
{
    json_t *findings = json_array();
    VECTOR_EACH(entry, &ledger->entries)
        if (finding_of(ledger, entry) == entry && field_flag(entry->record, "known") == known)
            json_array_append(findings, entry->record);
    return findings;
}

void ledger_save(struct ledger *ledger)
{
    struct text already_said = {0};
    VECTOR_EACH(entry, &ledger->entries)
        save(ledger, entry, &already_said);
    text_free(&already_said);
}

void ledger_close(struct ledger *ledger)
{
    VECTOR_EACH(entry, &ledger->entries) {
        struct text text = {0};
        if (!save(ledger, entry, &text)) {
            text_add(&text, "; copy it from here:\n");
            trace_print(&entry->trace, &text);
            display_note("%s", text_string(&text));
        }
        text_free(&text);
        json_decref(entry->record);
        trace_free(&entry->trace);
    }
    VECTOR_FREE(&ledger->entries);
}
