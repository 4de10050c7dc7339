// A campaign's confirmed findings, saved and printed: one for each cause. A further symptom of a
// cause is saved in related/, and listed in the field "related" of the finding's record.
#pragma once

#include "campaign/progress.h"
#include "report/known.h"
#include "report/provenance.h"

struct symptom {
    json_t *record;
    struct trace trace;
    char *path;
    size_t finding; // the index of the entry that stands for its cause, which may be this one
    bool listed;    // in the file of known findings
    bool saved;
};

// The caller sets the first part and zeroes the rest.
struct finding_set {
    const char *folder; // as the user wrote it
    struct kernel_choice kernel;
    const known_list *known;
    struct progress_line *progress;
    bool quiet; // standard output is for something else

    VECTOR(struct symptom) entries;
    size_t unknown; // how many findings fail the run
    bool changed;   // for the caller to reset
};

// Whether a symptom of this name would add anything. One that a process reaches is worth more than
// one that needs table-level steps, and one that the image shows more than one that it does not.
bool finding_set_wants(const struct finding_set *set, const char *name, bool table_level,
                       bool on_image);

// Keeps a reference to the record, if it is wanted.
void finding_set_add(struct finding_set *set, json_t *record, const struct trace *trace);

// Where the symptom of this name is saved, or NULL if it is not.
const char *finding_set_path(const struct finding_set *set, const char *name);

// A new list of the findings that are known, or of the others.
json_t *finding_set_list(const struct finding_set *set, bool known);

// Tries again to save those that a full disk refused.
void finding_set_save(struct finding_set *set);

// Prints whole any trace that is still not saved, and releases the entries.
void finding_set_close(struct finding_set *set);
