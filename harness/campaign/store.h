// A campaign's folder. docs/campaigns.md lists what is in it.
//
// Several campaigns, on one machine or many, may use a folder at once if they fuzz the same kernel.
// Each holds a numbered seat through a file lock, which the system releases however it ends.
#pragma once

#include "report/provenance.h"

#include <jansson.h>

enum {
    STORE_FORMAT = 1
};

struct store {
    const char *folder;    // as the user wrote it
    unsigned seat, others; // campaigns that were running when this one began
    int seat_lock;
    char *run_name; // of this run's file
};

// Creates the folder or joins it. The summary's "kernel" and "run" say which kernel is fuzzed.
bool store_open(struct store *store, const char *folder, const json_t *summary, struct text *error);
void store_close(struct store *store);

// FOLDER/ and the formatted name. The caller frees it.
char *store_path(const char *folder, const char *format, ...) __attribute__((format(printf, 2, 3)));

// A folder for this campaign's files that nobody misses. The caller frees it.
char *store_scratch(const struct store *store);

// How many traces a part of the folder, such as "corpus", holds.
size_t store_count(const char *folder, const char *part);

// Replaces the file that holds this run's summary.
bool store_save_run(const struct store *store, const json_t *summary, struct text *error);

bool store_exists(const char *folder);

// Returns {"kernel", "run", "runs"}: the kernel last fuzzed there and the summaries of its runs,
// oldest first. NULL if the folder is not a campaign's.
json_t *store_load(const char *folder, struct text *error);

// The very bytes of its "kernel" or "run", which the caller frees; or NULL.
char *store_recall(const json_t *campaign, const char *field);

// provenance_read, which also asks the campaign in which the trace lies.
void store_read_provenance(struct provenance *provenance, const char *path);
