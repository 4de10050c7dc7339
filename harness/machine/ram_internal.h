// Shared by the files that keep memory's history.
#pragma once

#include "machine/ram.h"

// A saved frame gets back the epoch that it had, so these three numbers serve for every case.
enum epoch {
    EPOCH_BOOT,
    EPOCH_CASE,
    EPOCH_TRIAL
};

// Brings the shadow, the watcher and, if fills are not deferred, the bytes in line with the struct.
void ram_publish(struct frame *frame);

void ram_history_clear(void);
