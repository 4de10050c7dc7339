// The kernel's stores to RAM. A back end calls these in place of those of ram.h, just before each
// store, so that the TLB, the journal and the pool learn of it.
#pragma once

#include "machine/machine.h"
#include "machine/tlb.h"

// Whether the frame's state plainly allows the access. If not, ask pool_stray_access.
static inline bool frame_allows(const struct frame *frame, bool writes)
{
    return frame->state >= (writes ? FRAME_KERNEL : FRAME_TEXT);
}

static inline __attribute__((always_inline)) void store_note_writer(struct machine *machine,
                                                                    struct frame *frame,
                                                                    size_t offset, size_t length,
                                                                    site_t site)
{
    struct allocator_call *allocator = &machine->hart->allocator;
    frame->written_at = machine->clock;
    frame->written_by = site;
    frame->handled |= !allocator->allocating;
    if (frame->uses.table || machine->journal.keeps_unissued ||
        ((machine->sites.deep || machine->journal.keeps_all) && frame->state == FRAME_ISSUED &&
         !allocator->releasing))
        journal_add(&machine->journal, frame, offset, length, site);
    if (allocator->releasing && ram_address(&machine->ram, frame) == allocator->release.written_end)
        allocator->release.written_end += FRAME_SIZE;
}

// Returns the frame's bytes. The caller must write the range, which is not empty, before anything
// else happens on the machine.
static inline uint8_t *store_begin(struct machine *machine, struct frame *frame, size_t offset,
                                   size_t length, site_t site)
{
    if (frame->tlb_table)
        tlb_begin_store(machine, frame, offset, length, site);
    uint8_t *bytes = ram_write(&machine->ram, frame, lines_of(offset, length));
    store_note_writer(machine, frame, offset, length, site);
    return bytes;
}

// These write the whole frame themselves.
static inline void store_fill(struct machine *machine, struct frame *frame, uint8_t byte,
                              site_t site)
{
    if (frame->tlb_table)
        tlb_begin_store(machine, frame, 0, FRAME_SIZE, site);
    ram_fill(&machine->ram, frame, byte);
    store_note_writer(machine, frame, 0, FRAME_SIZE, site);
}

static inline void store_copy(struct machine *machine, struct frame *to, struct frame *from,
                              site_t site)
{
    if (to->tlb_table)
        tlb_begin_store(machine, to, 0, FRAME_SIZE, site);
    ram_touch(&machine->ram, to);
    ram_copy(&machine->ram, to, from);
    store_note_writer(machine, to, 0, FRAME_SIZE, site);
}
