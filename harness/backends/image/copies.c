#include "backends/image/copies.h"

#include "backends/image/errands.h"
#include "backends/image/family.h"
#include "backends/image/image.h"
#include "backends/image/memory.h"

#include <string.h>

enum {
    LONGEST_PATH = 4096,
    LARGEST_WAITER = 64 << 20, // it has to fork first
};

static uint64_t address_of(const struct errand *errand)
{
    return errand->job->call.operands[0];
}

static struct user *helper_for(struct image *image, const struct errand *errand)
{
    return calls_helper(image, errand->job->call.hart);
}

static bool take_channel(struct image *image, struct errand *errand, enum call call)
{
    errand->length = errand->job->decisive_size;
    errand->channel = channels_take(image, address_of(errand), errand->length);
    if (!errand->channel)
        return steps_skip(errand);
    int descriptor = call == CALL_READ ? errand->channel->reader : errand->channel->writer;
    errand->request = (struct request){call, {descriptor, address_of(errand), errand->length}};
    return true;
}

static bool has_moved_all(const struct errand *errand)
{
    return errand->subject->state == USER_READY &&
           errand->subject->result == (int64_t)errand->length;
}

static bool before_in(struct image *image, struct errand *errand)
{
    return take_channel(image, errand, CALL_WRITE);
}

// Old kernels return the whole count after a copy that failed, so what arrived decides.
static void finish_in(struct image *image, struct errand *errand)
{
    struct job *job = errand->job;
    struct user *helper = helper_for(image, errand);
    size_t count;
    errand->channel->is_taken = false;
    if (!channels_empty(image, helper, errand->channel, job->call.buffer, errand->length, &count))
        image_give_up(image, "what a process wrote cannot be read back");
    else if (has_moved_all(errand) && count == errand->length)
        return;
    if (job->reply.outcome == OUTCOME_OK)
        job->reply.outcome = OUTCOME_ERROR;
    channels_realign(image, helper, errand->channel, errand->length);
}

static bool before_out(struct image *image, struct errand *errand)
{
    return take_channel(image, errand, CALL_READ) &&
           (channels_fill(image, helper_for(image, errand), errand->channel,
                          errand->job->call.buffer, errand->length) ||
            steps_skip(errand));
}

static bool has_arrived(struct image *image, const struct errand *errand)
{
    struct machine *machine = &image->machine;
    struct translation translation;
    for (uint64_t done = 0; done < errand->length;
         done += FRAME_SIZE - frame_offset(address_of(errand) + done)) {
        uint64_t address = address_of(errand) + done;
        if (image_translate(image, errand->subject->root, address, ACCESS_STORE, &translation) ==
            MMU_OK)
            continue;
        const struct frame *frame = machine_frame_at(machine, errand->subject->root, address);
        if (!frame || !(frame->written & lines_of(frame_offset(address), 1)) ||
            translation.fault != MMU_NOT_WRITABLE)
            return false;
    }
    return true;
}

static void after_out(struct image *image, struct errand *errand)
{
    bool is_doubtful = image->habits.overstates_reads && !errand->channel->is_pipe;
    if (!has_moved_all(errand) || (is_doubtful && !has_arrived(image, errand)))
        errand->job->reply.outcome = OUTCOME_ERROR;
}

static void finish_out(struct image *image, struct errand *errand)
{
    size_t count;
    errand->channel->is_taken = false;
    if (!has_moved_all(errand))
        channels_empty(image, helper_for(image, errand), errand->channel, NULL, 0, &count);
}

static bool before_string(struct image *image, struct errand *errand)
{
    errand->request =
        (struct request){CALL_OPEN, {address_of(errand), image->calls.open_flags[OPEN_READING]}};
    errand->job->reply.outcome = OUTCOME_ERROR; // until the string is seen in the kernel
    return true;
}

static void after_string(struct image *image, struct errand *errand)
{
    struct user *user = errand->subject;
    if (user->result >= 0)
        calls_make(image, user, &(struct request){CALL_CLOSE, {user->result}});
}

static struct errand *find_fetch(struct image *image, uint64_t address)
{
    struct errand *found = NULL;
    unsigned count = 0;
    for (unsigned i = 0; i < image->errands.count; i++) {
        struct errand *errand = image->errands.under_way[i];
        if (errand->job->call.operation != OP_COPYINSTR || address_of(errand) != address ||
            errand->caller->state != USER_TRAPPED)
            continue;
        if (users_is_served(image, errand->caller))
            return errand;
        found = errand;
        count++;
    }
    if (count > 1)
        image_give_up(image, "two processes pass one address, and cannot be told apart");
    return found;
}

static bool enter_fetcher(struct image *image, const struct hook *hook)
{
    if (find_fetch(image, image_register(image, CPU_A0 + image->habits.fetcher.source)))
        hooks_await_return(image, hook, 0);
    return true;
}

static void leave_fetcher(struct image *image, const struct open_call *call)
{
    const struct string_fetcher *fetcher = &image->habits.fetcher;
    struct errand *errand = find_fetch(image, call->arguments[fetcher->source]);
    int32_t result = (int32_t)image_register(image, CPU_A0);
    char string[LONGEST_PATH];
    if (!errand || (fetcher->returns_length ? result < 0 : result != 0) ||
        !memory_peek_string(image, call->arguments[fetcher->target], string, sizeof string) ||
        strlen(string) >= errand->job->call.operands[1])
        return;
    memcpy(errand->job->call.buffer, string, strlen(string) + 1);
    errand->job->reply = (struct kernel_reply){.value = strlen(string)};
}

void copies_watch_fetcher(struct image *image, struct hook *hook)
{
    hook->enter = enter_fetcher;
    hook->leave = leave_fetcher;
    hooks_set(image, hook);
}

static bool before_status(struct image *image, struct errand *errand)
{
    errand->request = (struct request){CALL_WAIT, {address_of(errand)}};
    if (!address_of(errand) && image->calls.needs_status_address)
        return steps_skip(errand);
    errand->child =
        errand->subject->size <= LARGEST_WAITER ? family_fork(image, errand->subject) : NULL;
    return (errand->child && family_exit(image, errand->child)) || steps_skip(errand);
}

static bool has_other_dead_child(const struct users *users, const struct errand *errand)
{
    for (const struct user *user = users->all; user < users->all + users->count; user++)
        if (user->state == USER_DEAD && user->parent == errand->subject && user != errand->child)
            return true;
    return false;
}

// After a wait that fails, the child may or may not be gone. Signalling it tells, and does a dead
// process no harm.
static void after_status(struct image *image, struct errand *errand)
{
    struct user *user = errand->subject, *child = errand->child;
    if (user->result >= 0 ? user->result != child->id
                          : has_other_dead_child(&image->users, errand)) {
        image_give_up(image, "a wait met a child that another step had ended");
        return;
    }
    if (user->result >= 0) {
        family_note_wait(image, user);
        return;
    }
    errand->job->reply.outcome = OUTCOME_ERROR;
    if (calls_has(&image->calls, CALL_KILL) &&
        calls_make(image, user, &(struct request){CALL_KILL, {child->id}}) && user->result < 0)
        users_forget(&image->users, child);
}

static void finish_status(struct image *image, struct errand *errand)
{
    if (errand->child->state == USER_DEAD)
        family_reap(image, errand->child);
}

const struct routine copies_in = {.before = before_in, .finish = finish_in};
const struct routine copies_out = {before_out, after_out, finish_out};
const struct routine copies_string = {.before = before_string, .after = after_string};
const struct routine copies_status = {before_status, after_status, finish_status};
