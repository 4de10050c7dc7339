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
    uint32_t leaves;  // entries that map it
    uint32_t readers; // those that user mode can use
    uint32_t writers; // and those that it can store through
    uint32_t table;   // the number of the table page that it holds, or 0
    uint64_t matches; // the stamp of the model's page that it was last seen to equal, or 0
    uint64_t shows;   // stands for the page of a file or a segment that all its leaves show, or 0
    uint32_t loans;   // references that the trace itself holds
    uint32_t compared_in; // the check that last compared it
    uint16_t trapframes;
    bool held;           // mapped nowhere, but the kernel points to it
    bool may_be_cached;  // it has held a page of a file or a segment since it was issued
    bool is_written_off; // lost through a known finding
    bool from_boot;      // issued before the first step, to the kernel or a hidden process
};

struct frame {
    uint8_t state;
    uint8_t fill;
    bool listed;      // in `ram.changed`
    bool just_issued; // since the list was last cleared
    bool user_wrote;  // since then, by a store or through the kernel
    bool handled;     // likewise: passed to a free function, or written other than while allocating
    bool offered;     // passed to a free function since it was issued
    bool continues;   // it was issued in one block with the frame below
    uint8_t epoch;    // equals `ram.epoch` once its earlier state has been saved
    uint64_t content; // lines that may differ from `fill`
    uint64_t behind;  // lines whose host bytes have yet to be filled; never any of `content`
    uint64_t written; // lines written since the list was last cleared
    uint64_t touched; // and since the last restore
    uint64_t stack;   // lines that the kernel has used as a stack since the frame was issued
    uint64_t as_issued;                        // lines not written since it was issued
    uint64_t issued_at, written_at, filled_at; // by the clock; filled is the last write when new
    site_t issued_by, freed_by, written_by;
    site_t dropped_by;   // last took it out of a table without a free; kept while sites are deep
    uint32_t saved;      // 1 + the index of its state at the snapshot, once that has been copied
    uint32_t last_store; // 1 + the index of its latest record in the journal, or 0
    uint32_t tlb_table;  // the number by which the TLB knows it as a table, or 0
    struct frame_uses uses;
};

struct ram_span {
    uint64_t start, end;
    enum frame_state state;
};

typedef VECTOR(struct frame *) frame_list;

// These tell a back end what happens to RAM other than by the kernel's own accesses.
struct ram_hooks {
    void *context;
    // The frame has another state, or other contents as a whole, so the kernel's next access to it
    // must be looked at. May be NULL.
    void (*changed)(void *context, struct frame *frame);
    // RAM is about to use the frame's bytes, even if it is free. May be NULL.
    void (*uncover)(void *context, struct frame *frame);
    // Each store to the frame must be seen from now on. NULL if the back end sees them all anyway.
    void (*watch_stores)(void *context, struct frame *frame);
};

struct ram_plan {
    const struct ram_span *spans; // a frame takes the state of the last one that overlaps it
    size_t span_count;
    bool at_real_address; // the host's address of each byte is its physical address
    bool starts_zeroed;   // and not as junk
    bool is_dense;        // the kernel will touch most frames, as one does that links the free ones
    enum watching watching;
    struct ram_hooks hooks;
};

// A saved frame gets back the epoch that it had, so these three numbers serve for every case.
enum epoch {
    EPOCH_BOOT,
    EPOCH_CASE,
    EPOCH_TRIAL
};

// Frames as they once were.
struct saved_frames {
    VECTOR(struct saved_frame) frames;
    VECTOR(struct saved_line) lines;
};

enum {
    RAM_SPAN_LIMIT = 24
};

// All zeroes is a closed one.
struct ram {
    uint8_t *bytes;
    struct frame *frames;
    uint64_t base, size; // from the lowest frame to the highest, with any gaps
    uint8_t epoch;
    bool defers_fills, starts_zeroed;
    // ALL_LINES, or none if the kernel's stores go unseen. The host's bytes are then all there is.
    uint64_t watched_lines;
    struct ram_hooks hooks;
    frame_list seen; // every frame that has been looked at since ram_open
    frame_list changed_since_boot;
    frame_list changed; // frames written, issued, freed or noted by check/

    struct ram_span spans[RAM_SPAN_LIMIT];
    size_t span_count;
    size_t mapped_size;
    bool mapped_at_real_address;
    struct saved_frames snapshot; // grows over all the cases of one boot
    struct saved_frames trial;
    enum epoch before_trial;
    size_t changed_before_trial;
};

// It may be open already.
bool ram_open(struct ram *ram, const struct ram_plan *plan, struct text *error);
void ram_close(struct ram *ram);

void ram_first_sight(struct ram *ram, struct frame *frame);
void ram_save(struct ram *ram, struct frame *frame);
void ram_catch_up(struct ram *ram, struct frame *frame, uint64_t lines);
// Tells the back end that the frame has changed. Unless fills are deferred, it also fills the
// bytes.
void ram_publish(struct ram *ram, struct frame *frame);

static inline uint64_t ram_address(const struct ram *ram, const struct frame *frame)
{
    return ram->base + ((uint64_t)(frame - ram->frames) << FRAME_SHIFT);
}

// The host's bytes as they are, which may be behind.
static inline uint8_t *ram_raw(const struct ram *ram, const struct frame *frame)
{
    return ram->bytes + ((size_t)(frame - ram->frames) << FRAME_SHIFT);
}

// NULL if there is no RAM at the address.
static inline struct frame *ram_frame(struct ram *ram, uint64_t physical)
{
    if (physical - ram->base >= ram->size)
        return NULL;
    struct frame *frame = &ram->frames[(physical - ram->base) >> FRAME_SHIFT];
    if (frame->state == FRAME_UNSEEN)
        ram_first_sight(ram, frame);
    return frame->state == FRAME_ABSENT ? NULL : frame;
}

// Call it before changing anything in the struct. It puts the frame in `changed`.
static inline void ram_touch(struct ram *ram, struct frame *frame)
{
    if (frame->epoch != ram->epoch)
        ram_save(ram, frame);
    if (!frame->listed) {
        frame->listed = true;
        *VECTOR_PUSH(&ram->changed) = frame;
    }
}

// The lines that hold a non-empty range of one frame.
static inline uint64_t lines_of(size_t offset, size_t length)
{
    return ALL_LINES << (offset >> LINE_SHIFT) &
           ALL_LINES >> (63 - ((offset + length - 1) >> LINE_SHIFT));
}

// The lines of a frame that may hold something other than zeroes.
static inline uint64_t lines_in_use(const struct frame *frame)
{
    return frame->fill ? ALL_LINES : frame->content;
}

// The frame's bytes, right at least in these lines.
static inline const uint8_t *ram_read(struct ram *ram, struct frame *frame, uint64_t lines)
{
    if (frame->behind & lines)
        ram_catch_up(ram, frame, lines);
    return ram_raw(ram, frame);
}

// The bytes, ready for the caller to change these lines.
static inline uint8_t *ram_write(struct ram *ram, struct frame *frame, uint64_t lines)
{
    lines &= ram->watched_lines;
    ram_touch(ram, frame);
    if (frame->behind & lines)
        ram_catch_up(ram, frame, lines);
    frame->content |= lines;
    frame->written |= lines;
    frame->touched |= lines;
    frame->as_issued &= ~lines;
    return ram_raw(ram, frame);
}

// The whole frame at once. These need the kernel's stores to be watched.
void ram_fill(struct ram *ram, struct frame *frame, uint8_t byte);
void ram_copy(struct ram *ram, struct frame *to, struct frame *from);

// An entry-sized or smaller read, in the form that struct mmu wants. `context` is the RAM.
bool ram_load(void *context, uint64_t physical, unsigned bytes, uint64_t *value);

// How many frames start out as FRAME_FREE.
uint64_t ram_count_free(const struct ram *ram);
// Whether that many adjacent frames, aligned to their size, are FRAME_FREE.
bool ram_has_free_block(struct ram *ram, uint64_t frames);

// Empties `changed`.
void ram_settle(struct ram *ram);

// ram_restore returns to the last ram_snapshot.
void ram_snapshot(struct ram *ram);
void ram_restore(struct ram *ram);
// ram_undo takes back all that happened since ram_try. They do not nest.
void ram_try(struct ram *ram);
void ram_undo(struct ram *ram);
