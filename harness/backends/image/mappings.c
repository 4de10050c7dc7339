#include "backends/image/mappings.h"

#include "backends/image/image.h"

#include <string.h>

enum {
    PLACE_SIZE = 1 << 20, // for a kernel that is told where mappings go
    PLACE_COUNT = 64,
    FAR_DESCRIPTOR = 100000,
};

static const uint64_t *operands_of(const struct errand *errand)
{
    return errand->job->call.operands;
}

static uint64_t protection_of(const struct form *form, unsigned permissions)
{
    return (permissions & ENTRY_R ? form->flags[FLAG_READ] : 0) |
           (permissions & ENTRY_W ? form->flags[FLAG_WRITE] : 0) |
           (permissions & ENTRY_X ? form->flags[FLAG_EXECUTE] : 0);
}

struct request mappings_protection(const struct image *image, uint64_t address, uint64_t length,
                                   unsigned permissions)
{
    const struct form *form = image->calls.forms[CALL_PROTECT];
    if (form)
        return (struct request){CALL_PROTECT, {address, length, protection_of(form, permissions)}};
    return (struct request){permissions & ENTRY_W ? CALL_ALLOW_WRITES : CALL_FORBID_WRITES,
                            {address, length}};
}

static bool before_protect(struct image *image, struct errand *errand)
{
    const uint64_t *operands = operands_of(errand);
    errand->request = mappings_protection(image, operands[0], operands[1], operands[2]);
    return true;
}

static void after_plain_call(struct image *image, struct errand *errand)
{
    if (calls_has_failed(image, errand->caller, errand->request.call))
        errand->job->reply.outcome = OUTCOME_ERROR;
}

// The path lies in the process's stack for the length of the call.
static bool before_open(struct image *image, struct errand *errand)
{
    const uint64_t *operands = operands_of(errand);
    char path[FILES_PATH_SIZE] = {0};
    strcpy(path, files_path(operands[0]));
    errand->request =
        (struct request){CALL_OPEN, {operands[2], image->calls.open_flags[operands[1]]}};
    return calls_get(image, errand->subject, operands[2], errand->covered, sizeof path) &&
           calls_put(image, errand->subject, operands[2], path, sizeof path);
}

static void after_open(struct image *image, struct errand *errand)
{
    struct user *user = errand->subject;
    after_plain_call(image, errand);
    if (errand->job->reply.outcome == OUTCOME_OK)
        user->descriptors[operands_of(errand)[0]] = (int)user->result;
    calls_put(image, user, operands_of(errand)[2], errand->covered, sizeof errand->covered);
}

static bool before_close(struct image *image, struct errand *errand)
{
    (void)image;
    int *descriptor = &errand->subject->descriptors[operands_of(errand)[0]];
    errand->request = (struct request){CALL_CLOSE, {*descriptor}};
    *descriptor = -1;
    return true;
}

// A kernel gives out the lowest free descriptor, so the one after those of all files is never open.
static int descriptor_for(const struct image *image, const struct user *user, unsigned source)
{
    const struct channel *channels = image->channels.all;
    int closed = 3 + FILE_NAMES, pipe = 1;
    for (const struct channel *channel = channels; channel < channels + CHANNEL_COUNT; channel++) {
        closed = MAXIMUM(closed, MAXIMUM(channel->reader, channel->writer) + 1 + FILE_NAMES);
        pipe = channel->is_pipe ? channel->reader : pipe;
    }
    if (source < FILE_NAMES)
        return user->descriptors[source] < 0 ? closed : user->descriptors[source];
    return source == SOURCE_CONSOLE ? 0
           : source == SOURCE_PIPE  ? pipe
           : source == SOURCE_FAR   ? FAR_DESCRIPTOR
                                    : -1;
}

// Mappings with odd names ask for their frames at once, of a kernel that can be asked.
struct request mappings_request(struct image *image, struct user *user, const uint64_t *operands)
{
    const struct form *form = image->calls.forms[CALL_MMAP];
    uint64_t flags = form->flags[operands[3] ? FLAG_SHARED : FLAG_PRIVATE] |
                     (operands[4] == SOURCE_ZEROES ? form->flags[FLAG_ANONYMOUS] : 0) |
                     (operands[0] % 2 ? form->flags[FLAG_POPULATE] : 0);
    uint64_t place = (uint64_t)(user->mappings_made++ % PLACE_COUNT) * PLACE_SIZE;
    return (struct request){CALL_MMAP,
                            {place, operands[1], protection_of(form, operands[2]), flags,
                             descriptor_for(image, user, operands[4]), operands[5]}};
}

// A kernel may write whole pages back, and so make the file longer.
static bool before_mmap(struct image *image, struct errand *errand)
{
    const uint64_t *operands = operands_of(errand);
    bool may_grow_file = operands[3] && operands[4] < FILE_NAMES &&
                         !image->profile->options.posix && !description_is_core(image->description);
    if (may_grow_file && !files_reserve_mapped(image, operands[4], operands[1], operands[5]))
        return steps_skip(errand);
    errand->request = mappings_request(image, errand->subject, operands);
    return true;
}

static void follow_break(struct image *image, struct errand *errand, struct user *user)
{
    if (image->features.sharing.maps_at_break)
        calls_learn_size(image, user, user->size);
    errand->job->reply.size = user->size;
}

static void after_placing(struct image *image, struct errand *errand)
{
    after_plain_call(image, errand);
    errand->job->reply.value = image_unsigned(image, errand->caller->result);
    follow_break(image, errand, errand->child ?: errand->subject);
}

static void after_removal(struct image *image, struct errand *errand)
{
    after_plain_call(image, errand);
    follow_break(image, errand, errand->subject);
}

static bool before_munmap(struct image *image, struct errand *errand)
{
    (void)image;
    errand->request =
        (struct request){CALL_MUNMAP, {operands_of(errand)[0], operands_of(errand)[1]}};
    return true;
}

// The subject is a helper. Returns its descriptor, or -1.
static int open_from_outside(struct image *image, struct errand *errand, enum open_mode mode)
{
    errand->job->reply.outcome = OUTCOME_SKIPPED;
    return files_open(image, errand->subject, files_path(operands_of(errand)[0]),
                      image->calls.open_flags[mode]);
}

static bool close_from_outside(struct image *image, struct errand *errand, int descriptor,
                               bool has_worked)
{
    errand->job->reply.outcome = has_worked ? OUTCOME_OK : OUTCOME_ERROR;
    if (!image_has_stopped(image))
        calls_make(image, errand->subject, &(struct request){CALL_CLOSE, {descriptor}});
    return false;
}

static bool before_read(struct image *image, struct errand *errand)
{
    struct job *job = errand->job;
    size_t count = 0, room = operands_of(errand)[1];
    int descriptor = open_from_outside(image, errand, OPEN_READING);
    if (descriptor < 0)
        return false;
    bool has_worked =
        files_read(image, errand->subject, descriptor, job->call.buffer, room, &count);
    job->reply.value = count;
    return close_from_outside(image, errand, descriptor, has_worked);
}

// There is no call to seek, so it reads its way to the offset.
static bool before_write(struct image *image, struct errand *errand)
{
    const uint64_t *operands = operands_of(errand);
    size_t count = 0;
    if (!files_reserve_mapped(image, operands[0], operands[2], operands[1]))
        return steps_skip(errand);
    int descriptor = open_from_outside(image, errand, OPEN_BOTH);
    return descriptor >= 0 &&
           close_from_outside(
               image, errand, descriptor,
               files_read(image, errand->subject, descriptor, NULL, operands[1], &count) &&
                   count == operands[1] &&
                   files_write(image, errand->subject, descriptor, errand->job->call.buffer,
                               operands[2]));
}

struct request mappings_segment(const struct image *image, uint64_t key, uint64_t size, bool is_new)
{
    return (struct request){
        CALL_SHMGET, {key, size, is_new ? image->calls.forms[CALL_SHMGET]->flags[FLAG_CREATE] : 0}};
}

// Without a call for this, the key itself names the segment.
static bool before_get(struct image *image, struct errand *errand)
{
    const uint64_t *operands = operands_of(errand);
    errand->request = mappings_segment(image, operands[2], operands[1], operands[3]);
    if (!calls_has(&image->calls, CALL_SHMGET))
        errand->subject->segments[operands[0]] = (int64_t)operands[2];
    return calls_has(&image->calls, CALL_SHMGET);
}

static void after_get(struct image *image, struct errand *errand)
{
    after_plain_call(image, errand);
    if (errand->job->reply.outcome == OUTCOME_OK)
        errand->subject->segments[operands_of(errand)[0]] = errand->subject->result;
}

static bool before_attach(struct image *image, struct errand *errand)
{
    const uint64_t *operands = operands_of(errand);
    uint64_t flags = operands[2] ? image->calls.forms[CALL_SHMAT]->flags[FLAG_READ_ONLY] : 0;
    errand->request = (struct request){
        CALL_SHMAT, {errand->subject->segments[operands[1]], operands[4], flags, operands[3]}};
    return true;
}

static bool before_detach(struct image *image, struct errand *errand)
{
    (void)image;
    const uint64_t *operands = operands_of(errand);
    errand->request = (struct request){
        CALL_SHMDT, {operands[0], operands[1], errand->subject->segments[operands[2]]}};
    return true;
}

static bool before_destruction(struct image *image, struct errand *errand)
{
    (void)image;
    errand->request =
        (struct request){CALL_SHMRM, {errand->subject->segments[operands_of(errand)[0]]}};
    return true;
}

static bool before_lend(struct image *image, struct errand *errand)
{
    const uint64_t *operands = operands_of(errand);
    errand->child = &image->users.all[image->users.of_space[errand->job->call.other]];
    errand->request = (struct request){
        CALL_LEND, {errand->subject->id, errand->child->id, operands[0], operands[1]}};
    return true;
}

bool mappings_merge(struct image *image, struct user *helper)
{
    return calls_put(image, helper, users_page(helper), &(uint64_t){0}, sizeof(uint64_t)) &&
           calls_make(image, helper, &(struct request){CALL_MERGE, {users_page(helper)}}) &&
           turns_check_held(image);
}

static bool before_merge(struct image *image, struct errand *errand)
{
    board_cover(&image->board, true);
    mappings_merge(image, errand->subject);
    board_cover(&image->board, false);
    return false;
}

const struct routine *mappings_routine(enum operation operation)
{
    static const struct routine routines[OPERATION_COUNT] = {
        [OP_PROTECT] = {.before = before_protect, .after = after_plain_call},
        [OP_OPEN] = {.before = before_open, .after = after_open},
        [OP_CLOSE] = {.before = before_close, .after = after_plain_call},
        [OP_MMAP] = {.before = before_mmap, .after = after_placing},
        [OP_MUNMAP] = {.before = before_munmap, .after = after_removal},
        [OP_READ] = {.before = before_read},
        [OP_WRITE] = {.before = before_write},
        [OP_SHMGET] = {.before = before_get, .after = after_get},
        [OP_SHMAT] = {.before = before_attach, .after = after_placing},
        [OP_SHMDT] = {.before = before_detach, .after = after_removal},
        [OP_SHMRM] = {.before = before_destruction, .after = after_plain_call},
        [OP_LEND] = {.before = before_lend, .after = after_placing},
        [OP_MERGE] = {.before = before_merge},
    };
    return routines[operation].before ? &routines[operation] : NULL;
}
