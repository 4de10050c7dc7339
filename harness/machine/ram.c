#include "machine/ram.h"

#include "base/random.h"

#include <errno.h>
#include <sys/mman.h>

static void forget_frames(struct ram *ram)
{
    VECTOR_EACH(frame, &ram->seen) {
        if (ram->hooks.uncover)
            ram->hooks.uncover(ram->hooks.context, *frame);
        **frame = (struct frame){0};
    }
    ram->seen.count = ram->changed.count = ram->changed_since_boot.count = 0;
    ram->snapshot.frames.count = ram->snapshot.lines.count = 0;
    ram->epoch = EPOCH_BOOT;
}

static void unmap(struct ram *ram)
{
    if (!ram->bytes)
        return;
    munmap(ram->bytes, ram->mapped_size);
    munmap(ram->frames, (ram->mapped_size >> FRAME_SHIFT) * sizeof *ram->frames);
    ram->bytes = NULL;
    ram->size = ram->mapped_size = 0;
}

static void *reserve(void *wanted, size_t size, bool is_dense)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (wanted ? MAP_FIXED_NOREPLACE : 0);
    void *got = mmap(wanted, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (got == MAP_FAILED)
        return NULL;
    // Huge pages would multiply the memory that sparse use takes.
    madvise(got, size, is_dense ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    return got;
}

static bool map(struct ram *ram, uint64_t base, uint64_t size, const struct ram_plan *plan,
                struct text *error)
{
    bool at_real_address = plan->at_real_address, is_dense = plan->is_dense || at_real_address;
    if (at_real_address && base == 0)
        return text_fail(
            error,
            "this kernel needs its RAM at its real address, 0x0, which Linux does not allow");
    ram->bytes = reserve(at_real_address ? (void *)base : NULL, size, is_dense);
    ram->frames = ram->bytes
                      ? reserve(NULL, (size >> FRAME_SHIFT) * sizeof *ram->frames, plan->is_dense)
                      : NULL;
    if (!ram->frames) {
        text_fail(error, "cannot map %lu MiB for RAM at 0x%lx: %s", size >> 20, base,
                  strerror(errno));
        if (ram->bytes)
            munmap(ram->bytes, size);
        ram->bytes = NULL;
        return false;
    }
    ram->mapped_size = size;
    ram->mapped_at_real_address = at_real_address;
    return true;
}

bool ram_open(struct ram *ram, const struct ram_plan *plan, struct text *error)
{
    uint64_t start = UINT64_MAX, end = 0;
    ram->span_count = MINIMUM(plan->span_count, RAM_SPAN_LIMIT);
    for (size_t i = 0; i < ram->span_count; i++) {
        const struct ram_span *span = &plan->spans[i];
        ram->spans[i] = *span;
        if (span->state == FRAME_FREE || span->state == FRAME_SPARE) {
            start = MINIMUM(start, frame_down(span->start));
            end = MAXIMUM(end, frame_up(span->end));
        }
    }
    if (start >= end)
        return text_fail(error, "the kernel describes no RAM");

    // The host's mappings outlive a reboot, as fresh pages are slow to get. No byte of them shows
    // through while stores are watched, because a frame that has not been seen is all behind.
    bool in_place =
        plan->at_real_address ? (uintptr_t)ram->bytes == start : !ram->mapped_at_real_address;
    forget_frames(ram);
    if (plan->watching == WATCH_NOTHING || !in_place || end - start > ram->mapped_size)
        unmap(ram);
    if (!ram->bytes && !map(ram, start, end - start, plan, error))
        return false;
    ram->base = start;
    ram->size = end - start;
    ram->watched_lines = plan->watching == WATCH_NOTHING ? 0 : ALL_LINES;
    ram->defers_fills = plan->watching == WATCH_CHANGES;
    ram->starts_zeroed = plan->starts_zeroed;
    ram->hooks = plan->hooks;
    return true;
}

void ram_close(struct ram *ram)
{
    forget_frames(ram);
    unmap(ram);
    VECTOR_FREE(&ram->seen);
    VECTOR_FREE(&ram->changed);
    VECTOR_FREE(&ram->changed_since_boot);
    VECTOR_FREE(&ram->snapshot.frames);
    VECTOR_FREE(&ram->snapshot.lines);
    VECTOR_FREE(&ram->trial.frames);
    VECTOR_FREE(&ram->trial.lines);
    *ram = (struct ram){0};
}

static enum frame_state first_state(const struct ram *ram, uint64_t address)
{
    enum frame_state state = FRAME_ABSENT;
    for (const struct ram_span *span = ram->spans; span < ram->spans + ram->span_count; span++)
        if (span->start < address + FRAME_SIZE && address < span->end)
            state = span->state;
    return state;
}

uint64_t ram_count_free(const struct ram *ram)
{
    uint64_t count = 0;
    for (uint64_t address = ram->base, edge; address < ram->base + ram->size; address = edge) {
        edge = ram->base + ram->size;
        for (const struct ram_span *span = ram->spans; span < ram->spans + ram->span_count;
             span++) {
            uint64_t next =
                frame_down(span->start) > address ? frame_down(span->start) : frame_up(span->end);
            edge = next > address ? MINIMUM(edge, next) : edge;
        }
        count += first_state(ram, address) == FRAME_FREE ? (edge - address) >> FRAME_SHIFT : 0;
    }
    return count;
}

void ram_first_sight(struct ram *ram, struct frame *frame)
{
    uint64_t address = ram_address(ram, frame);
    frame->state = first_state(ram, address);
    // Junk is never zero, and has a valid bit if it is taken for an entry.
    frame->fill = ram->starts_zeroed ? 0 : hash_mix(0, address) | 0x81;
    frame->behind = ram->watched_lines;
    *VECTOR_PUSH(&ram->seen) = frame;
}

void ram_catch_up(struct ram *ram, struct frame *frame, uint64_t lines)
{
    uint8_t *bytes = ram_raw(ram, frame);
    lines &= frame->behind;
    frame->behind &= ~lines;
    if (ram->hooks.uncover)
        ram->hooks.uncover(ram->hooks.context, frame);
    while (lines) {
        unsigned first = __builtin_ctzll(lines);
        uint64_t rest = lines & (lines + (UINT64_C(1) << first)); // without the lowest run of lines
        unsigned end = 64 - __builtin_clzll(lines ^ rest);
        memset(bytes + first * LINE_SIZE, frame->fill, (end - first) * LINE_SIZE);
        lines = rest;
    }
}

void ram_publish(struct ram *ram, struct frame *frame)
{
    if (!ram->defers_fills && frame->state >= FRAME_TEXT)
        ram_catch_up(ram, frame, ALL_LINES);
    if (ram->hooks.changed)
        ram->hooks.changed(ram->hooks.context, frame);
}

void ram_fill(struct ram *ram, struct frame *frame, uint8_t byte)
{
    ram_touch(ram, frame);
    frame->fill = byte;
    frame->content = frame->as_issued = 0;
    frame->behind = frame->written = frame->touched = ALL_LINES;
    ram_publish(ram, frame);
}

void ram_copy(struct ram *ram, struct frame *to, struct frame *from)
{
    if (to == from)
        return;
    if (!ram->defers_fills || from->content == ALL_LINES) {
        const uint8_t *source = ram_read(ram, from, ALL_LINES);
        memcpy(ram_write(ram, to, ALL_LINES), source, FRAME_SIZE);
        ram_publish(ram, to);
        return;
    }
    ram_fill(ram, to, from->fill);
    to->content = from->content;
    to->behind = ~from->content;
    uint8_t *target = ram_raw(ram, to);
    const uint8_t *source = ram_raw(ram, from);
    EACH_LINE(line, from->content)
        memcpy(target + line * LINE_SIZE, source + line * LINE_SIZE, LINE_SIZE);
}

bool ram_load(void *context, uint64_t physical, unsigned bytes, uint64_t *value)
{
    struct ram *ram = context;
    struct frame *frame = ram_frame(ram, physical);
    if (!frame || bytes == 0)
        return frame != NULL;
    const uint8_t *source =
        ram_read(ram, frame, lines_of(frame_offset(physical), bytes)) + frame_offset(physical);
    *value = 0;
    if (bytes == sizeof *value)
        memcpy(value, source, sizeof *value);
    else
        memcpy(value, source, bytes);
    return true;
}

static bool block_is_free(struct ram *ram, uint64_t start, uint64_t size)
{
    for (uint64_t address = start; address < start + size; address += FRAME_SIZE) {
        const struct frame *frame = ram_frame(ram, address);
        if (!frame || frame->state != FRAME_FREE)
            return false;
    }
    return true;
}

bool ram_has_free_block(struct ram *ram, uint64_t frames)
{
    uint64_t size = frames * FRAME_SIZE;
    for (const struct ram_span *span = ram->spans; span < ram->spans + ram->span_count; span++)
        for (uint64_t block = span->start / size * size;
             span->state == FRAME_FREE && block < span->end; block += size)
            if (block_is_free(ram, block, size))
                return true;
    return false;
}

void ram_settle(struct ram *ram)
{
    VECTOR_EACH(listed, &ram->changed) {
        struct frame *frame = *listed;
        if (frame->just_issued)
            frame->filled_at = MAXIMUM(frame->issued_at, frame->user_wrote ? 0 : frame->written_at);
        frame->listed = frame->just_issued = frame->user_wrote = frame->handled = false;
        frame->written = 0;
    }
    ram->changed.count = 0;
}
