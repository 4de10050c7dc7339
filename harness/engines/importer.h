// How workers share: engines keep their corpora to themselves, and each is handed every file of the
// campaign's corpus that is new to it, as if it were a mutant.
#pragma once

#include "base/file.h"
#include "campaign/shared_memory.h"

// Zero it, and then open it.
struct importer {
    const struct plan *plan;
    struct slot *slot;
    struct trace trace;
    string_list waiting; // handed over from the last to the first
    size_t seeds;        // how many of them, at the end, ship with vmfuzz
    double next_scan;
};

// Lists the campaign's corpus, and the seeds that ship with vmfuzz if the plan wants them.
void importer_open(struct importer *importer, const struct plan *plan, struct slot *slot);

// Looks for new files, if that is due.
void importer_scan(struct importer *importer);

// Packs the next waiting file and returns its size, or 0 if none waits.
size_t importer_next(struct importer *importer, uint8_t *out, size_t room);
