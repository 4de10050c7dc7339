// The pipes and files through which a process makes the kernel copy to and from its memory. Every
// process inherits both ends of each, and a helper works the far one.
#pragma once

#include "backends/image/users.h"

enum {
    CHANNEL_COUNT = 4
};

struct channel {
    bool works, is_pipe, is_taken;
    int reader, writer;
};

struct channels {
    struct channel all[CHANNEL_COUNT];
};

// For the keeper, before it forks. Those that do not work when they are tried are left out.
void channels_open(struct image *image, struct user *keeper);

// Whether any is of that kind.
bool channels_have(const struct channels *channels, bool is_pipe);

// One that suits a copy of this range, or NULL. The caller leaves it empty, and clears `is_taken`.
struct channel *channels_take(struct image *image, uint64_t address, size_t length);

// These return false if the machine has an incident, or if the channel has stopped working.
bool channels_fill(struct image *image, struct user *helper, struct channel *channel,
                   const uint8_t *bytes, size_t length);
// Takes out all that is in it, and keeps what `room` allows.
bool channels_empty(struct image *image, struct user *helper, struct channel *channel,
                    uint8_t *bytes, size_t room, size_t *count);
// Call this after channels_empty if a write of this length has failed. That write may have left the
// writer's offset behind the reader's, or beyond the end of the file.
bool channels_realign(struct image *image, struct user *helper, struct channel *channel,
                      size_t length);
