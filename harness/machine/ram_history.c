// Going back in time. A frame is saved when it is first touched, so nothing is copied ahead of
// need.

#include "machine/ram.h"

#include <string.h>

struct saved_line {
    uint8_t bytes[LINE_SIZE];
};

// A frame as it once was: the struct, and the lines of its content one after another.
struct saved_frame {
    struct frame *frame;
    struct frame state;
    size_t first_line;
};

static void save_into(struct ram *ram, struct saved_frames *store, struct frame *frame)
{
    *VECTOR_PUSH(&store->frames) = (struct saved_frame){frame, *frame, store->lines.count};
    if (ram->hooks.uncover)
        ram->hooks.uncover(ram->hooks.context, frame);
    EACH_LINE(line, frame->content)
        memcpy(VECTOR_PUSH(&store->lines), ram_raw(ram, frame) + line * LINE_SIZE, LINE_SIZE);
}

static void put_back(struct ram *ram, const struct saved_frames *store,
                     const struct saved_frame *saved)
{
    struct frame *frame = saved->frame;
    uint64_t changed = frame->touched, content = saved->state.content;
    uint64_t behind = (frame->behind | changed) & ~content;
    uint8_t *bytes = ram_raw(ram, frame);
    if (ram->hooks.uncover)
        ram->hooks.uncover(ram->hooks.context, frame);
    EACH_LINE(line, changed & content) {
        size_t rank = content == ALL_LINES
                          ? line
                          : (size_t)__builtin_popcountll(content & ((UINT64_C(1) << line) - 1));
        memcpy(bytes + line * LINE_SIZE, &store->lines.items[saved->first_line + rank], LINE_SIZE);
    }
    *frame = saved->state;
    frame->behind = behind;
    ram_publish(ram, frame);
}

void ram_save(struct ram *ram, struct frame *frame)
{
    if (ram->epoch == EPOCH_TRIAL) {
        save_into(ram, &ram->trial, frame);
        frame->touched = 0;
    } else {
        if (!frame->saved) {
            frame->saved = ram->snapshot.frames.count + 1;
            frame->touched = 0;
            save_into(ram, &ram->snapshot, frame);
        }
        *VECTOR_PUSH(&ram->changed_since_boot) = frame;
    }
    frame->epoch = ram->epoch;
}

void ram_snapshot(struct ram *ram)
{
    ram_settle(ram);
    ram->epoch = EPOCH_CASE;
}

void ram_restore(struct ram *ram)
{
    VECTOR_EACH(frame, &ram->changed_since_boot)
        put_back(ram, &ram->snapshot, &ram->snapshot.frames.items[(*frame)->saved - 1]);
    ram->changed_since_boot.count = ram->changed.count = 0;
}

void ram_try(struct ram *ram)
{
    ram->trial.frames.count = ram->trial.lines.count = 0;
    ram->changed_before_trial = ram->changed.count;
    ram->before_trial = ram->epoch;
    ram->epoch = EPOCH_TRIAL;
}

void ram_undo(struct ram *ram)
{
    VECTOR_EACH(saved, &ram->trial.frames)
        put_back(ram, &ram->trial, saved);
    ram->changed.count = ram->changed_before_trial;
    ram->epoch = ram->before_trial;
}
