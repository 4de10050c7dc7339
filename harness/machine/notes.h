// The last store to each entry of a table, for the TLB model and for reports.
#pragma once

#include "machine/geometry.h"
#include "machine/site.h"

#include <string.h>

struct store_note {
    uint32_t clock; // its low bits
    site_t site;
};

struct store_notes {
    unsigned entry_shift;
    struct store_note whole;          // for the entries that have no note of their own
    uint64_t noted[ENTRY_LIMIT / 64]; // a bit for each that has
    struct store_note entries[ENTRY_LIMIT];
};

static inline void notes_cover_all(struct store_notes *notes, struct store_note note)
{
    notes->whole = note;
    memset(notes->noted, 0, sizeof notes->noted);
}

// For a non-empty range of the frame's bytes.
static inline void notes_cover(struct store_notes *notes, size_t offset, size_t length,
                               struct store_note note)
{
    if (length == FRAME_SIZE) {
        notes_cover_all(notes, note);
        return;
    }
    for (size_t i = offset >> notes->entry_shift; i <= (offset + length - 1) >> notes->entry_shift;
         i++) {
        notes->entries[i] = note;
        notes->noted[i / 64] |= UINT64_C(1) << i % 64;
    }
}

static inline struct store_note notes_last_store(const struct store_notes *notes, unsigned index)
{
    return notes->noted[index / 64] >> index % 64 & 1 ? notes->entries[index] : notes->whole;
}

// A frame is known to be a table only after the step that filled it. So while sites are deep, the
// step's stores to frames without notes are kept, and a new table takes the sites of its own.
void notes_keep_early(uint64_t physical, size_t length, site_t site);
void notes_adopt_early(struct store_notes *notes, uint64_t table);
void notes_forget_early(void);
