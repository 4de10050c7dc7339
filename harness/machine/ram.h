// Physical memory, and what is known about each frame.
//
// Kernels fill whole frames far more often than they read them, so a fill is only recorded. A frame
// is its `fill` byte everywhere but in the 64-byte lines of `content`; the host's bytes catch up
// when something looks at them. Checks and resets then cost what was written, whatever the size of
// RAM.
#pragma once

#include "base/memory.h"
#include "base/text.h"
#include "machine/geometry.h"
#include "machine/notes.h"
#include "machine/shadow.h"
#include "machine/site.h"

enum {
    LINE_SHIFT = 6,
    LINE_SIZE = 1 << LINE_SHIFT,
};

#define ALL_LINES UINT64_MAX

// Visits the number of each line in a mask.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define EACH_LINE(line, mask)                                                                      \
    for (uint64_t lines_left = (mask), line;                                                       \
         lines_left && (line = __builtin_ctzll(lines_left), 1); lines_left &= lines_left - 1)
// NOLINTEND(bugprone-macro-parentheses)

enum frame_state {
    FRAME_UNSEEN, // never returned by ram_frame
    FRAME_ABSENT,
    FRAME_RESERVED,
    FRAME_FREE,
    FRAME_TEXT,   // from here on the kernel may read it
    FRAME_KERNEL, // and from here on write it: its image, or the allocator's records
    FRAME_SPARE,  // not known to be the allocator's
    FRAME_ISSUED,
};

// What check/ knows about a frame. It is here so that it is restored with the frame.
struct frame_uses {
    uint32_t leaves;      // entries that map it
    uint32_t readers;     // those that user mode can use
    uint32_t writers;     // and those that it can store through
    uint32_t table;       // the mirror of the table that it holds, or 0
    uint64_t matches;     // the stamp of the model's page that it was last seen to equal, or 0
    uint32_t loans;       // references that the trace itself holds
    uint32_t compared_in; // the check that last compared it
    uint16_t trapframes;
    bool held;      // mapped nowhere, but the kernel points to it
    bool from_boot; // issued before the first step, to the kernel or a hidden process
};

struct frame {
    uint8_t state;
    uint8_t fill;
    bool listed;      // in `ram.changed`
    bool just_issued; // since the list was last cleared
    bool handled;     // likewise: passed to a free function, or written other than while allocating
    bool offered;     // passed to a free function since it was issued
    bool continues;   // it was issued in one block with the frame below
    uint8_t epoch;    // equals `ram.epoch` once its earlier state has been saved
    uint64_t content; // lines that may differ from `fill`
    uint64_t behind;  // lines whose host bytes have yet to be filled; never any of `content`
    uint64_t written; // lines written since the list was last cleared
    uint64_t touched; // and since the last restore
    uint64_t as_issued;                        // lines that have not been written since it was
    uint64_t issued_at, written_at, filled_at; // by the clock; filled is the last write when new
    site_t issued_by, freed_by, written_by;
    site_t dropped_by; // last took it out of a table without a free; kept while sites are deep
    uint32_t saved;    // 1 + the index of its state at the snapshot, once that has been copied
    struct store_notes *notes;
    struct frame_uses uses;
};

struct ram_span {
    uint64_t start, end;
    enum frame_state state;
};

struct ram_plan {
    const struct ram_span *spans; // a frame takes the state of the last one that overlaps it
    size_t span_count;
    bool at_real_address;
    bool unwatched; // the kernel's stores go unseen, so the host's bytes are all there is
    bool defers_fills;
};

extern struct ram {
    uint8_t *bytes;
    struct frame *frames;
    uint64_t base, size; // from the lowest frame to the highest, with any gaps
    bool unwatched, defers_fills, describes_frames;
    uint8_t epoch;
    uint64_t clock;              // ticks at fences, allocations and switches; never goes back
    VECTOR(struct frame *) seen; // every frame that has been looked at since ram_open
    VECTOR(struct frame *) changed_since_boot;
    VECTOR(struct frame *) changed; // frames written, issued, freed or noted by check/
} ram;

// Every frame starts as junk.
bool ram_open(const struct ram_plan *plan, struct text *error);

void ram_first_sight(struct frame *frame);
void ram_save(struct frame *frame);
void ram_catch_up(struct frame *frame, uint64_t lines);

static inline uint64_t ram_address(const struct frame *frame)
{
    return ram.base + ((uint64_t)(frame - ram.frames) << FRAME_SHIFT);
}

// The host's bytes as they are, which may be behind.
static inline uint8_t *ram_raw(const struct frame *frame)
{
    return ram.bytes + ((size_t)(frame - ram.frames) << FRAME_SHIFT);
}

// NULL if there is no RAM at the address.
static inline struct frame *ram_frame(uint64_t physical)
{
    if (physical - ram.base >= ram.size)
        return NULL;
    struct frame *frame = &ram.frames[(physical - ram.base) >> FRAME_SHIFT];
    if (frame->state == FRAME_UNSEEN)
        ram_first_sight(frame);
    return frame->state == FRAME_ABSENT ? NULL : frame;
}

// Call it before changing anything in the struct. It puts the frame in `ram.changed`.
static inline void ram_touch(struct frame *frame)
{
    if (frame->epoch != ram.epoch)
        ram_save(frame);
    if (!frame->listed) {
        frame->listed = true;
        *VECTOR_PUSH(&ram.changed) = frame;
    }
}

// The lines that hold a non-empty range of one frame.
static inline uint64_t lines_of(size_t offset, size_t length)
{
    return ALL_LINES << (offset >> LINE_SHIFT) &
           ALL_LINES >> (63 - ((offset + length - 1) >> LINE_SHIFT));
}

// The frame's bytes, right at least in these lines.
static inline const uint8_t *ram_read(struct frame *frame, uint64_t lines)
{
    if (frame->behind & lines)
        ram_catch_up(frame, lines);
    return ram_raw(frame);
}

// The bytes, ready for the caller to change these lines.
static inline uint8_t *ram_write(struct frame *frame, uint64_t lines)
{
    ram_touch(frame);
    if (frame->behind & lines)
        ram_catch_up(frame, lines);
    frame->content |= lines;
    frame->written |= lines;
    frame->touched |= lines;
    frame->as_issued &= ~lines;
    return ram_raw(frame);
}

// The whole frame at once.
void ram_fill(struct frame *frame, uint8_t byte);
void ram_copy(struct frame *to, struct frame *from);

// An entry-sized or smaller read, in the form that struct mmu wants.
bool ram_load(void *unused, uint64_t physical, unsigned bytes, uint64_t *value);

// Changes the state of a frame that has been touched, and with it whether a load from it traps.
void ram_set_state(struct frame *frame, enum frame_state state);

// How many frames start out as FRAME_FREE.
uint64_t ram_count_free(void);

// Whether that many adjacent frames, aligned to their size, are FRAME_FREE.
bool ram_has_free_block(uint64_t frames);

// Makes loads trap in FRAME_KERNEL and FRAME_SPARE frames, which all harts share.
void ram_trap_shared_frames(void);

// Lets loads from the frame go ahead unseen, until ram_publish or the above says otherwise.
void ram_stop_trapping(struct frame *frame);

// From now on tells Valgrind or AddressSanitizer, if there is one, which frames are free.
void ram_describe_frames(void);

// Empties `ram.changed`.
void ram_settle(void);

// ram_restore returns to the last ram_snapshot.
void ram_snapshot(void);
void ram_restore(void);

// ram_undo takes back all that happened since ram_try. They do not nest.
void ram_try(void);
void ram_undo(void);
