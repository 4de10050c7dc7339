// QEMU's command line.
#pragma once

#include "backends/image/launch/launch.h"

// Fills in the machine and its files from a record (see guard.h). The paths are absolute, and have
// not been checked. It fails if the command asks for what the machine cannot be.
bool options_read_record(const struct text *record, struct launch *launch, struct text *error);
