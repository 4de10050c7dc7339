#include "campaign/ledger.h"

#include "campaign/display.h"
#include "campaign/field.h"
#include "campaign/record.h"
#include "campaign/store.h"

#include <string.h>

static struct ledger_entry *find(const struct ledger *ledger, const char *name)
{
    VECTOR_EACH(entry, &ledger->entries)
        if (strcmp(field_text(entry->record, "name"), name) == 0)
            return entry;
    return NULL;
}

bool ledger_wants(const struct ledger *ledger, const char *name, bool table_level)
{
    const struct ledger_entry *entry = find(ledger, name);
    return !entry || (field_flag(entry->record, "table_level") && !table_level);
}

static char *path_of(const struct ledger *ledger, const json_t *record)
{
    return store_path(ledger->folder, "findings/%s.trace", field_text(record, "name"));
}

static bool save(const struct ledger *ledger, struct ledger_entry *entry, struct text *error)
{
    char *path = path_of(ledger, entry->record);
    entry->saved = entry->saved || record_save_trace(&entry->trace, entry->record, path, error);
    free(path);
    return entry->saved;
}

static void announce(const struct ledger *ledger, const json_t *record)
{
    if (ledger->quiet || field_flag(record, "known"))
        display_note("%s %s in %s",
                     field_flag(record, "known") ? "known:" : "found:", field_text(record, "rule"),
                     field_text(record, "function"));
    else
        record_show(record);
}

void ledger_add(struct ledger *ledger, json_t *record, const struct trace *trace)
{
    if (!ledger_wants(ledger, field_text(record, "name"), field_flag(record, "table_level")))
        return;
    bool known = known_mark(ledger->known, record);
    struct ledger_entry *entry = find(ledger, field_text(record, "name"));
    if (entry) {
        display_note("a process reaches %s in %s too", field_text(record, "rule"),
                     field_text(record, "function"));
        json_object_set(record, "found", json_object_get(entry->record, "found"));
        json_decref(entry->record);
    } else {
        entry = VECTOR_PUSH(&ledger->entries);
        *entry = (struct ledger_entry){0};
        ledger->unknown += !known;
    }
    entry->record = json_incref(record);
    entry->saved = false;
    trace_copy(&entry->trace, trace);
    ledger->changed = true;

    char *path = path_of(ledger, record);
    record_locate(record, path, ledger->kernel, NULL);
    free(path);
    struct text error = {0};
    if (!save(ledger, entry, &error))
        display_note("%s; it will be tried again", text_string(&error));
    text_free(&error);
    announce(ledger, record);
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
