// Entries and walks in words, for `decode` and `explain`.
#pragma once

#include "base/text.h"
#include "machine/mmu.h"

// "leaf for 0x80200000, rwx--a-", "pointer to 0x80254000" or "not valid".
void fields_describe_entry(uint64_t entry, struct text *out);

// A line for each level, and one for the result.
void fields_describe_walk(const struct geometry *geometry, const struct translation *translation,
                          struct text *out);
