// The kernel's stores in the order made, so that a finding can say who wrote an entry. No verdict
// depends on it.
#pragma once

#include "machine/ram.h"

#define JOURNAL_NOW SIZE_MAX

enum {
    JOURNAL_LIMIT = 1 << 20
};

struct store_record {
    uint32_t earlier; // 1 + the index of the record before it in the same frame, or 0
    site_t site;
    uint16_t offset, length;
};

struct journal {
    // It always has the stores to frames that are known to be tables. A frame is known as one only
    // after the step that filled it, so with this, or while sites are deep, it has the others too.
    bool keeps_all;
    bool keeps_unissued; // for as long as it is not known which frames are issued
    VECTOR(struct store_record) stores;
    size_t count_at_start; // of each case
};

// For a frame that has been touched.
static inline void journal_add(struct journal *journal, struct frame *frame, size_t offset,
                               size_t length, site_t site)
{
    if (journal->stores.count == JOURNAL_LIMIT) {
        frame->last_store = 0;
        return;
    }
    *VECTOR_PUSH(&journal->stores) = (struct store_record){frame->last_store, site, offset, length};
    frame->last_store = journal->stores.count;
}

// Who last wrote this byte of the frame, before the journal had `until` records. If it does not
// say, the last to write anywhere in the frame stands in, or for an earlier time nobody.
static inline site_t journal_writer(const struct journal *journal, const struct frame *frame,
                                    size_t offset, size_t until)
{
    for (uint32_t number = frame->last_store; number;) {
        const struct store_record *record = &journal->stores.items[number - 1];
        if (number <= until && offset - record->offset < record->length)
            return record->site;
        number = record->earlier;
    }
    return frame->last_store <= until ? frame->written_by : 0;
}
