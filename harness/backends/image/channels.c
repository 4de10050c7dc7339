#include "backends/image/channels.h"

#include "backends/image/image.h"
#include "backends/image/seats.h"

#include <stdio.h>
#include <string.h>

enum {
    PIPE_LIMIT = 256, // bytes; even the smallest pipe takes them without a reader
};

static const uint8_t filler[1024];

static bool open_pipe(struct image *image, struct user *keeper, struct channel *channel)
{
    int32_t ends[4] = {0}; // a kernel may give them as words
    if (!calls_has(&image->calls, CALL_PIPE) ||
        !calls_put(image, keeper, users_page(keeper), ends, sizeof ends) ||
        !calls_make(image, keeper, &(struct request){CALL_PIPE, {users_page(keeper)}}) ||
        keeper->result < 0 || !calls_get(image, keeper, users_page(keeper), ends, sizeof ends))
        return false;
    *channel = (struct channel){.is_pipe = true, .reader = ends[0], .writer = ends[1] ?: ends[2]};
    return true;
}

static bool open_file(struct image *image, struct user *keeper, struct channel *channel)
{
    char path[FILES_PATH_SIZE];
    snprintf(path, sizeof path, "/vmfuzz%td", channel - image->channels.all);
    return !image->calls.lacks_disk &&
           (channel->writer = files_open(image, keeper, path, calls_create_flags(&image->calls))) >=
               0 &&
           (channel->reader =
                files_open(image, keeper, path, image->calls.open_flags[OPEN_READING])) >= 0;
}

static bool carries_bytes(struct image *image, struct user *keeper, struct channel *channel)
{
    static const uint8_t sent[] = "channel";
    uint8_t received[sizeof sent];
    size_t count;
    channel->works = true;
    return channels_fill(image, keeper, channel, sent, sizeof sent) &&
           channels_empty(image, keeper, channel, received, sizeof received, &count) &&
           count == sizeof sent && memcmp(sent, received, count) == 0;
}

// Some pipes make a reader wait for all that it asks for, and could then never be emptied.
static bool has_pipes_that_give_less(struct image *image, struct user *keeper)
{
    struct channel channel;
    if (!open_pipe(image, keeper, &channel) ||
        !files_write(image, keeper, channel.writer, filler, 1) ||
        !seats_take(image, keeper, NO_HART))
        return false;
    calls_begin(image, keeper,
                &(struct request){CALL_READ, {channel.reader, users_page(keeper), 2}});
    bool goes_on = turns_run(image);
    for (unsigned i = 0; goes_on && i < 3 * seats_round(image) && keeper->state != USER_READY; i++)
        goes_on = seats_vacate(image, keeper->last_hart, false);
    return keeper->state == USER_READY;
}

void channels_open(struct image *image, struct user *keeper)
{
    if (!calls_has(&image->calls, CALL_READ) || !calls_has(&image->calls, CALL_WRITE))
        return;
    bool has_pipes = habits_try(image, has_pipes_that_give_less, keeper);
    for (unsigned i = 0; i < CHANNEL_COUNT && !image_has_stopped(image); i++) {
        struct channel *channel = &image->channels.all[i];
        channel->works = (i % 2 || !has_pipes ? open_file : open_pipe)(image, keeper, channel) &&
                         carries_bytes(image, keeper, channel);
    }
}

bool channels_have(const struct channels *channels, bool is_pipe)
{
    for (unsigned i = 0; i < CHANNEL_COUNT; i++)
        if (channels->all[i].works && channels->all[i].is_pipe == is_pipe)
            return true;
    return false;
}

static struct channel *take_kind(struct channels *channels, bool is_pipe)
{
    for (struct channel *channel = channels->all; channel < channels->all + CHANNEL_COUNT;
         channel++) {
        if (channel->works && !channel->is_taken && channel->is_pipe == is_pipe) {
            channel->is_taken = true;
            return channel;
        }
    }
    return NULL;
}

// A pipe is much the quicker, but often copies one byte at a time, and so never crosses a page.
struct channel *channels_take(struct image *image, uint64_t address, size_t length)
{
    struct channels *channels = &image->channels;
    bool fits_pipe = length && length <= PIPE_LIMIT;
    struct channel *channel = fits_pipe && frame_offset(address) + length <= FRAME_SIZE
                                  ? take_kind(channels, true)
                                  : NULL;
    if (!channel && channels_have(channels, false) && files_reserve(image, length + 1))
        channel = take_kind(channels, false);
    return channel || !fits_pipe ? channel : take_kind(channels, true);
}

static bool give_up_on(struct channel *channel)
{
    channel->works = false;
    return false;
}

bool channels_fill(struct image *image, struct user *helper, struct channel *channel,
                   const uint8_t *bytes, size_t length)
{
    return files_write(image, helper, channel->writer, bytes, length) || give_up_on(channel);
}

// A read of an empty pipe would never return, so one more byte goes in first.
static bool empty_pipe(struct image *image, struct user *helper, struct channel *channel,
                       uint8_t *bytes, size_t room, size_t *count)
{
    if (!files_write(image, helper, channel->writer, filler, 1) ||
        files_read_once(image, helper, channel->reader, USER_BUFFER_SIZE, bytes, room, count) <= 0)
        return false;
    --*count;
    return true;
}

static bool empty_file(struct image *image, struct user *helper, struct channel *channel,
                       uint8_t *bytes, size_t room, size_t *count)
{
    int64_t result = 1;
    while (result > 0)
        result =
            files_read_once(image, helper, channel->reader, USER_BUFFER_SIZE, bytes, room, count);
    return result == 0;
}

bool channels_empty(struct image *image, struct user *helper, struct channel *channel,
                    uint8_t *bytes, size_t room, size_t *count)
{
    *count = 0;
    return (channel->is_pipe ? empty_pipe : empty_file)(image, helper, channel, bytes, room,
                                                        count) ||
           give_up_on(channel);
}

bool channels_realign(struct image *image, struct user *helper, struct channel *channel,
                      size_t length)
{
    size_t count = 0;
    for (size_t done = 0, part = 1; !channel->is_pipe && !count; done += part, part = sizeof filler)
        if (done > length + sizeof filler || !files_reserve(image, part) ||
            !files_write(image, helper, channel->writer, filler, part) ||
            !empty_file(image, helper, channel, NULL, 0, &count))
            return give_up_on(channel);
    return true;
}
