// The form in which engines hold a case. Printing and parsing text would cost more than running
// it. It is never kept past the end of a campaign, so it may change freely.
#pragma once

#include "trace/trace.h"

#include <stdint.h>

enum {
    PACKED_LIMIT = 96 << 10
};

// Where a case came from.
enum origin {
    ORIGIN_MUTATOR,
    ORIGIN_SEED,   // the corpus that ships with vmfuzz
    ORIGIN_CORPUS, // the campaign's folder
};

// Returns the size, or 0 if it would pass `room`.
size_t packed_write(const struct trace *trace, enum origin origin, uint8_t *out, size_t room);

// Anything that packed_write did not write, such as an engine's first input, has no steps.
enum origin packed_read(struct trace *trace, const uint8_t *bytes, size_t size);
