// How workers share: engines keep their corpora to themselves, and each is handed every file of the
// campaign's corpus that is new to it, as if it were a mutant.
#pragma once

#include "campaign/board.h"

// Lists the campaign's corpus, and the seeds that ship with vmfuzz if the plan wants them.
void importer_open(const struct plan *plan, struct slot *slot);

// Looks for new files, if that is due.
void importer_scan(void);

// Packs the next waiting file and returns its size, or 0 if none waits.
size_t importer_next(uint8_t *out, size_t room);
