// Going back in time. A frame is saved when it is first touched, so nothing is copied ahead of
// need.
#include "machine/ram_internal.h"

#include "machine/watcher.h"

#include <string.h>

struct line {
    uint8_t bytes[LINE_SIZE];
};

// A frame as it once was: the struct, and the lines of its content one after another.
struct picture {
    struct frame *frame;
    struct frame state;
    size_t first_line;
};

struct album {
    VECTOR(struct picture) pictures;
    VECTOR(struct line) lines;
};

static struct album snapshot; // grows over all the cases of one boot
static struct album trial;

static enum epoch before_trial;
static size_t changed_before_trial;

static void take_picture(struct album *album, struct frame *frame)
{
    *VECTOR_PUSH(&album->pictures) = (struct picture){frame, *frame, album->lines.count};
    if (ram.describes_frames)
        watcher_allow(ram_raw(frame), FRAME_SIZE);
    EACH_LINE(line, frame->content)
        memcpy(VECTOR_PUSH(&album->lines), ram_raw(frame) + line * LINE_SIZE, LINE_SIZE);
}

// `changed` are the lines that may no longer be as pictured.
static void put_back(const struct album *album, const struct picture *picture, uint64_t changed)
{
    struct frame *frame = picture->frame;
    uint64_t content = picture->state.content, behind = (frame->behind | changed) & ~content;
    if (ram.describes_frames)
        watcher_allow(ram_raw(frame), FRAME_SIZE);
    EACH_LINE(line, changed & content) {
        size_t rank = content == ALL_LINES
                          ? line
                          : (size_t)__builtin_popcountll(content & ((UINT64_C(1) << line) - 1));
        memcpy(ram_raw(frame) + line * LINE_SIZE, &album->lines.items[picture->first_line + rank],
               LINE_SIZE);
    }
    *frame = picture->state;
    frame->behind = behind;
    ram_publish(frame);
}

void ram_save(struct frame *frame)
{
    if (ram.epoch == EPOCH_TRIAL) {
        take_picture(&trial, frame);
        frame->touched = 0;
    } else {
        if (!frame->saved) {
            frame->saved = snapshot.pictures.count + 1;
            frame->touched = 0;
            take_picture(&snapshot, frame);
        }
        *VECTOR_PUSH(&ram.changed_since_boot) = frame;
    }
    frame->epoch = ram.epoch;
}

void ram_history_clear(void)
{
    snapshot.pictures.count = snapshot.lines.count = ram.changed_since_boot.count = 0;
    ram.epoch = EPOCH_BOOT;
}

void ram_snapshot(void)
{
    ram_settle();
    ram.epoch = EPOCH_CASE;
}

void ram_restore(void)
{
    VECTOR_EACH(frame, &ram.changed_since_boot)
        put_back(&snapshot, &snapshot.pictures.items[(*frame)->saved - 1], (*frame)->touched);
    ram.changed_since_boot.count = ram.changed.count = 0;
    notes_forget_early();
}

void ram_try(void)
{
    trial.pictures.count = trial.lines.count = 0;
    changed_before_trial = ram.changed.count;
    before_trial = ram.epoch;
    ram.epoch = EPOCH_TRIAL;
}

void ram_undo(void)
{
    VECTOR_EACH(picture, &trial.pictures)
        put_back(&trial, picture, picture->frame->touched);
    ram.changed.count = changed_before_trial;
    ram.epoch = before_trial;
}
