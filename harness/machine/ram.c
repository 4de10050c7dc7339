#include "machine/ram_internal.h"

#include "base/random.h"
#include "machine/watcher.h"

#include <errno.h>
#include <sys/mman.h>

enum {
    SPANS_KEPT = 24
};

struct ram ram;

static struct ram_span spans[SPANS_KEPT];
static size_t span_count;
static VECTOR(struct frame *) untrapped; // shared frames that loads pass

// The host's mappings outlive a reboot, as fresh pages are slow to get. No byte of them shows
// through, because a frame that has not been seen is all behind.
static size_t mapped_size;
static bool mapped_at_real_address;

static void forget_frames(void)
{
    VECTOR_EACH(frame, &ram.seen) {
        if (ram.describes_frames)
            watcher_allow(ram_raw(*frame), FRAME_SIZE);
        shadow_trap(ram_raw(*frame), true);
        **frame = (struct frame){0};
    }
    ram.seen.count = untrapped.count = ram.changed.count = 0;
    ram_history_clear();
}

static void unmap(void)
{
    if (!ram.bytes)
        return;
    forget_frames();
    shadow_trap_range(ram.bytes, mapped_size, false);
    munmap(ram.bytes, mapped_size);
    munmap(ram.frames, (mapped_size >> FRAME_SHIFT) * sizeof *ram.frames);
    ram.bytes = NULL;
    ram.size = mapped_size = 0;
}

static void *reserve(void *wanted, size_t size)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (wanted ? MAP_FIXED_NOREPLACE : 0);
    void *got = mmap(wanted, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (got == MAP_FAILED)
        return NULL;
    // A kernel that links its free frames touches them all. Other use is sparse, and huge pages
    // would multiply it.
    madvise(got, size, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    return got;
}

static bool map(uint64_t base, uint64_t size, bool at_real_address, struct text *error)
{
    if (at_real_address && (WATCHER_IS_ASAN || base == 0))
        return text_fail(
            error, "this kernel needs its RAM at its real address, 0x%lx, which %s", base,
            base ? "a vmfuzz built with AddressSanitizer cannot give" : "Linux does not allow");
    ram.bytes = reserve(at_real_address ? (void *)base : NULL, size);
    ram.frames = ram.bytes ? reserve(NULL, (size >> FRAME_SHIFT) * sizeof *ram.frames) : NULL;
    if (!ram.frames) {
        text_fail(error, "cannot map %lu MiB for RAM at 0x%lx: %s", size >> 20, base,
                  strerror(errno));
        if (ram.bytes)
            munmap(ram.bytes, size);
        ram.bytes = NULL;
        return false;
    }
    mapped_size = size;
    mapped_at_real_address = at_real_address;
    shadow_trap_range(ram.bytes, size, true);
    return true;
}

bool ram_open(const struct ram_plan *plan, struct text *error)
{
    uint64_t start = UINT64_MAX, end = 0;
    span_count = MINIMUM(plan->span_count, SPANS_KEPT);
    for (size_t i = 0; i < span_count; i++) {
        spans[i] = plan->spans[i];
        if (spans[i].state == FRAME_FREE || spans[i].state == FRAME_SPARE) {
            start = MINIMUM(start, frame_down(spans[i].start));
            end = MAXIMUM(end, frame_up(spans[i].end));
        }
    }
    if (start >= end)
        return text_fail(error, "the kernel describes no RAM");
    bool in_place = plan->at_real_address ? (uintptr_t)ram.bytes == start : !mapped_at_real_address;
    if (plan->unwatched || !in_place || end - start > mapped_size)
        unmap();
    forget_frames();
    if (!ram.bytes && !map(start, end - start, plan->at_real_address, error))
        return false;
    ram.base = start;
    ram.size = end - start;
    ram.unwatched = plan->unwatched;
    ram.defers_fills = plan->defers_fills && !watcher_is_present();
    ram.describes_frames = false;
    return true;
}

static enum frame_state first_state(uint64_t address)
{
    enum frame_state state = FRAME_ABSENT;
    for (size_t i = 0; i < span_count; i++)
        if (spans[i].start < address + FRAME_SIZE && address < spans[i].end)
            state = spans[i].state;
    return state;
}

uint64_t ram_count_free(void)
{
    uint64_t count = 0;
    for (uint64_t address = ram.base, edge; address < ram.base + ram.size; address = edge) {
        edge = ram.base + ram.size;
        for (const struct ram_span *span = spans; span < spans + span_count; span++) {
            uint64_t next =
                frame_down(span->start) > address ? frame_down(span->start) : frame_up(span->end);
            edge = next > address ? MINIMUM(edge, next) : edge;
        }
        count += first_state(address) == FRAME_FREE ? (edge - address) >> FRAME_SHIFT : 0;
    }
    return count;
}

void ram_first_sight(struct frame *frame)
{
    uint64_t address = ram_address(frame);
    frame->state = first_state(address);
    frame->fill = hash_mix(0, address) | 0x81; // never zero, and a valid bit if taken for an entry
    frame->behind = ram.unwatched ? 0 : ALL_LINES;
    *VECTOR_PUSH(&ram.seen) = frame;
}

void ram_catch_up(struct frame *frame, uint64_t lines)
{
    uint8_t *bytes = ram_raw(frame);
    lines &= frame->behind;
    frame->behind &= ~lines;
    if (ram.describes_frames)
        watcher_allow(bytes, FRAME_SIZE);
    while (lines) {
        unsigned first = __builtin_ctzll(lines);
        uint64_t rest = lines & (lines + (UINT64_C(1) << first)); // without the lowest run of lines
        unsigned end = 64 - __builtin_clzll(lines ^ rest);
        memset(bytes + first * LINE_SIZE, frame->fill, (end - first) * LINE_SIZE);
        lines = rest;
    }
}

void ram_publish(struct frame *frame)
{
    // AddressSanitizer takes the place of the hooks that would let a load catch up.
    if (!ram.defers_fills &&
        (frame->state >= FRAME_TEXT || (WATCHER_IS_ASAN && !ram.describes_frames)))
        ram_catch_up(frame, ALL_LINES);
    // Only a load clears the trap again, having found that it may go ahead.
    if (frame->behind || frame->state < FRAME_TEXT)
        shadow_trap(ram_raw(frame), true);
    if (ram.describes_frames && frame->state == FRAME_FREE)
        watcher_forbid(ram_raw(frame), FRAME_SIZE);
}

void ram_describe_frames(void)
{
    ram.describes_frames = watcher_is_present();
    for (size_t i = 0; ram.describes_frames && i < ram.seen.count; i++)
        ram_publish(ram.seen.items[i]);
}

void ram_set_state(struct frame *frame, enum frame_state state)
{
    frame->state = state;
    shadow_trap(ram_raw(frame), true);
    ram_publish(frame);
}

void ram_fill(struct frame *frame, uint8_t byte)
{
    ram_touch(frame);
    frame->fill = byte;
    frame->content = frame->as_issued = 0;
    frame->behind = frame->written = frame->touched = ALL_LINES;
    ram_publish(frame);
}

void ram_copy(struct frame *to, struct frame *from)
{
    if (to == from)
        return;
    if (!ram.defers_fills || from->content == ALL_LINES) {
        const uint8_t *source = ram_read(from, ALL_LINES);
        memcpy(ram_write(to, ALL_LINES), source, FRAME_SIZE);
        return;
    }
    ram_fill(to, from->fill);
    to->content = from->content;
    to->behind = ~from->content;
    uint8_t *target = ram_raw(to);
    const uint8_t *source = ram_raw(from);
    EACH_LINE(line, from->content)
        memcpy(target + line * LINE_SIZE, source + line * LINE_SIZE, LINE_SIZE);
}

bool ram_load(void *unused, uint64_t physical, unsigned bytes, uint64_t *value)
{
    (void)unused;
    struct frame *frame = ram_frame(physical);
    if (!frame || bytes == 0)
        return frame != NULL;
    const uint8_t *source =
        ram_read(frame, lines_of(frame_offset(physical), bytes)) + frame_offset(physical);
    *value = 0;
    if (bytes == sizeof *value)
        memcpy(value, source, sizeof *value);
    else
        memcpy(value, source, bytes);
    return true;
}

static bool block_is_free(uint64_t start, uint64_t size)
{
    for (uint64_t address = start; address < start + size; address += FRAME_SIZE) {
        const struct frame *frame = ram_frame(address);
        if (!frame || frame->state != FRAME_FREE)
            return false;
    }
    return true;
}

bool ram_has_free_block(uint64_t frames)
{
    uint64_t size = frames * FRAME_SIZE;
    for (const struct ram_span *span = spans; span < spans + span_count; span++)
        for (uint64_t block = span->start / size * size;
             span->state == FRAME_FREE && block < span->end; block += size)
            if (block_is_free(block, size))
                return true;
    return false;
}

void ram_stop_trapping(struct frame *frame)
{
    shadow_trap(ram_raw(frame), false);
    if (frame->state != FRAME_KERNEL && frame->state != FRAME_SPARE)
        return;
    if (untrapped.count > ram.seen.count) // restores put the same frames here again and again
        ram_trap_shared_frames();
    *VECTOR_PUSH(&untrapped) = frame;
}

void ram_trap_shared_frames(void)
{
    while (untrapped.count)
        shadow_trap(ram_raw(untrapped.items[--untrapped.count]), true);
}

void ram_settle(void)
{
    VECTOR_EACH(listed, &ram.changed) {
        struct frame *frame = *listed;
        if (frame->just_issued)
            frame->filled_at = MAXIMUM(frame->issued_at, frame->written_at);
        frame->listed = frame->just_issued = frame->handled = false;
        frame->written = 0;
    }
    ram.changed.count = 0;
    notes_forget_early();
}
