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
    // Stores to frames that are known to be tables are always kept. But a table is known only after
    // the step that filled it. So this flag, or `sites.deep`, keeps those to all issued frames.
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

// The site that last wrote this byte of the frame, among the first `until` records. Without such a
// record it is the last writer of any byte of the frame, or 0 if the frame has a later record.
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
