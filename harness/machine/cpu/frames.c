// What the owner has granted of each frame, and noticing the writes that the caches must follow.
#include "machine/cpu/state.h"

#include <string.h>

enum {
    RESERVED_BYTES = 8, // the size and alignment of a reservation
};

static size_t bucket_of(uint64_t physical)
{
    return (physical >> FRAME_SHIFT) % CPU_FRAME_BUCKETS;
}

struct cpu_frame *cpu_find_frame(const struct cpu *cpu, uint64_t physical)
{
    struct cpu_frame *frame = cpu->frame_buckets[bucket_of(physical)];
    while (frame && frame->physical != frame_down(physical))
        frame = frame->next;
    return frame;
}

static struct cpu_frame *add_frame(struct cpu *cpu, uint64_t physical, uint8_t *bytes)
{
    struct cpu_frame *frame = memory_zeroed(1, sizeof *frame);
    frame->physical = frame_down(physical);
    frame->bytes = bytes;
    frame->next = cpu->frame_buckets[bucket_of(physical)];
    cpu->frame_buckets[bucket_of(physical)] = frame;
    *VECTOR_PUSH(&cpu->frames) = frame;
    return frame;
}

void cpu_refresh_frame(const struct cpu *cpu, struct cpu_frame *frame)
{
    bool has_code = frame->code && !frame->code->suspect;
    uint64_t watched = frame->walked_lines | (has_code ? frame->code->lines : 0);
    for (unsigned i = 0; i < cpu->options.harts; i++) {
        const struct cpu_hart *hart = &cpu->harts[i];
        if (hart->reserved && hart != cpu->hart && frame_down(hart->reservation) == frame->physical)
            watched |= cpu_lines(hart->reservation, 1);
    }
    frame->direct[CPU_LOAD] = frame->granted[CPU_LOAD];
    frame->direct[CPU_STORE] = frame->granted[CPU_STORE] & ~watched;
    frame->direct[CPU_ATOMIC] = frame->granted[CPU_ATOMIC] & ~watched;
    frame->runnable = has_code && frame->granted[CPU_FETCH] == CPU_ALL_LINES ? frame->code : NULL;
}

void cpu_watch_reservations(struct cpu *cpu)
{
    for (unsigned i = 0; i < cpu->options.harts; i++) {
        const struct cpu_hart *hart = &cpu->harts[i];
        struct cpu_frame *frame = hart->reserved ? cpu_find_frame(cpu, hart->reservation) : NULL;
        if (frame)
            cpu_refresh_frame(cpu, frame);
    }
}

static void follow_write(struct cpu *cpu, struct cpu_frame *frame, unsigned offset, unsigned bytes)
{
    uint64_t lines = cpu_lines(offset, bytes);
    if (frame->code && !frame->code->suspect && frame->code->lines & lines)
        frame->code->suspect = cpu->disturbed = true;
    if (frame->walked_lines & lines)
        cpu_table_written(cpu, frame, offset, bytes);
    cpu_refresh_frame(cpu, frame);
}

static void break_reservations(struct cpu *cpu, const struct cpu_hart *writer, uint64_t first,
                               uint64_t last)
{
    for (unsigned i = 0; i < cpu->options.harts; i++) {
        struct cpu_hart *hart = &cpu->harts[i];
        uint64_t reserved = hart->reservation / RESERVED_BYTES;
        if (hart != writer && first / RESERVED_BYTES <= reserved &&
            reserved <= last / RESERVED_BYTES)
            hart->reserved = false;
    }
}

void cpu_write_frame(struct cpu *cpu, struct cpu_frame *frame, unsigned offset, unsigned bytes,
                     uint64_t value)
{
    uint64_t physical = frame->physical + offset;
    memcpy(frame->bytes + offset, &value, bytes);
    break_reservations(cpu, cpu->hart, physical, physical + bytes - 1);
    follow_write(cpu, frame, offset, bytes);
}

static void follow_range(struct cpu *cpu, struct cpu_frame *frame, uint64_t first, uint64_t last)
{
    if (!frame || !(frame->code || frame->walked_lines))
        return;
    first = MAXIMUM(first, frame->physical);
    last = MINIMUM(last, frame->physical + FRAME_SIZE - 1);
    if (first <= last)
        follow_write(cpu, frame, frame_offset(first), last - first + 1);
}

void cpu_memory_changed(struct cpu *cpu, uint64_t physical, uint64_t bytes)
{
    if (bytes == 0)
        return;
    uint64_t last = physical + MINIMUM(bytes - 1, UINT64_MAX - physical);
    uint64_t count = (last >> FRAME_SHIFT) - (physical >> FRAME_SHIFT) + 1;
    break_reservations(cpu, NULL, physical, last);
    if (count > cpu->frames.count) {
        VECTOR_EACH(frame, &cpu->frames)
            follow_range(cpu, *frame, physical, last);
        return;
    }
    for (uint64_t i = 0; i < count; i++)
        follow_range(cpu, cpu_find_frame(cpu, physical + i * FRAME_SIZE), physical, last);
}

static void add_grant(struct cpu *cpu, struct cpu_frame *frame, enum cpu_use use, uint64_t lines)
{
    if (!(lines & ~frame->granted[use]))
        return;
    frame->granted[use] |= lines;
    cpu_refresh_frame(cpu, frame);
    if (!frame->in_granted)
        *VECTOR_PUSH(&cpu->granted) = frame;
    frame->in_granted = true;
    if (use != CPU_STORE && use != CPU_ATOMIC && use != CPU_UPDATE)
        return;
    if (!frame->in_writable)
        *VECTOR_PUSH(&cpu->writable) = frame;
    frame->in_writable = true;
}

enum cpu_answer cpu_ask(struct cpu *cpu, const struct cpu_request *request,
                        struct cpu_frame **frame)
{
    if (!*frame)
        *frame = cpu_find_frame(cpu, request->physical);
    if (*frame &&
        !(cpu_lines(request->physical, request->bytes) & ~(*frame)->granted[request->use]))
        return CPU_MEMORY;

    struct cpu_grant grant = {0};
    enum cpu_answer answer = cpu->owner.ask(cpu->owner.context, request, &grant);
    if (answer != CPU_MEMORY) {
        *frame = NULL;
        return answer;
    }
    if (!*frame)
        *frame = add_frame(cpu, request->physical, grant.frame);
    if ((*frame)->bytes != grant.frame) {
        (*frame)->bytes = grant.frame;
        cpu_drop_views(cpu, UINT64_MAX);
        follow_write(cpu, *frame, 0, FRAME_SIZE);
    }
    add_grant(cpu, *frame, request->use, grant.lines);
    return CPU_MEMORY;
}

static void revoke_grants(struct cpu *cpu, struct cpu_frame *frame)
{
    cpu->disturbed |= frame == cpu->frame;
    memset(frame->granted, 0, sizeof frame->granted);
    memset(frame->direct, 0, sizeof frame->direct);
    frame->runnable = NULL;
}

void cpu_revoke_frame(struct cpu *cpu, uint64_t physical)
{
    struct cpu_frame *frame = cpu_find_frame(cpu, physical);
    if (!frame)
        return;
    revoke_grants(cpu, frame);
    cpu_drop_views(cpu, frame->walkers);
}

void cpu_revoke_stores(struct cpu *cpu)
{
    VECTOR_EACH(item, &cpu->writable) {
        struct cpu_frame *frame = *item;
        frame->granted[CPU_STORE] = frame->granted[CPU_ATOMIC] = frame->granted[CPU_UPDATE] = 0;
        frame->direct[CPU_STORE] = frame->direct[CPU_ATOMIC] = 0;
        frame->in_writable = false;
    }
    cpu->writable.count = 0;
}

void cpu_revoke_all(struct cpu *cpu)
{
    VECTOR_EACH(frame, &cpu->granted) {
        revoke_grants(cpu, *frame);
        (*frame)->in_granted = (*frame)->in_writable = false;
    }
    cpu->granted.count = cpu->writable.count = 0;
}
