#include "backends/image/family.h"

#include "backends/image/image.h"
#include "backends/image/seats.h"

enum {
    ORPHAN_ROUNDS = 8,
    FUNCTION_OFFSET = 16, // from the parent's pc, so that it is no address to return to
};

struct user *family_greet(struct image *image, struct user *parent, struct user *child)
{
    bool may_give_zero = child->pc != parent->pc; // for a thread that starts at a function
    if (parent->result < !may_give_zero && child->state == USER_UNBORN) {
        users_forget(&image->users, child);
        return NULL;
    }
    child->id = parent->result;
    return seats_take(image, child, NO_HART) ? child : NULL;
}

struct user *family_fork(struct image *image, struct user *parent)
{
    if (!seats_take(image, parent, NO_HART))
        return NULL;
    struct user *child = users_expect_child(&image->users, parent);
    return calls_make(image, parent, &(struct request){.call = CALL_FORK})
               ? family_greet(image, parent, child)
               : NULL;
}

struct request family_expect_thread(struct image *image, struct user *parent, uint64_t page)
{
    struct user *child = users_expect_child(&image->users, parent);
    child->is_thread = true;
    if (form_passes(image->calls.forms[CALL_THREAD], "function"))
        child->pc += FUNCTION_OFFSET;
    return (struct request){CALL_THREAD, {page, child->pc, FRAME_SIZE}};
}

struct user *family_start_thread(struct image *image, struct user *parent)
{
    if (!seats_take(image, parent, NO_HART))
        return NULL;
    struct request request = family_expect_thread(image, parent, users_page(parent));
    struct user *child = parent->unborn_child;
    return calls_make(image, parent, &request) ? family_greet(image, parent, child) : NULL;
}

struct request family_last_call(const struct image *image, const struct user *user)
{
    bool has_own = user->is_thread && calls_has(&image->calls, CALL_THREAD_EXIT);
    return (struct request){has_own ? CALL_THREAD_EXIT : CALL_EXIT, {WAIT_STATUS}};
}

bool family_exit(struct image *image, struct user *user)
{
    if (!seats_take(image, user, NO_HART))
        return false;
    struct request request = family_last_call(image, user);
    calls_begin(image, user, &request);
    users_mark_dead(&image->users, user);
    return turns_run(image);
}

bool family_is_dismantled(struct image *image, const struct user *user)
{
    const struct frame *root = ram_frame(&image->machine.ram, user->root);
    return root && (root->state == FRAME_FREE || root->issued_at != user->root_issued_at);
}

void family_note_wait(struct image *image, const struct user *parent)
{
    struct users *users = &image->users;
    for (struct user *user = users->all; user < users->all + users->count; user++)
        if (user->state == USER_DEAD && user->id == parent->result)
            users_forget(users, user);
}

// Whoever inherits an orphan is a stranger, and can be seen to come back from its wait.
static bool await_reaping(struct image *image, struct user *user)
{
    bool is_gone = false;
    for (unsigned choices = 0; choices < ORPHAN_ROUNDS * seats_round(image);) {
        is_gone = is_gone || family_is_dismantled(image, user) ||
                  image->users.stranger_result == user->id;
        if (is_gone && image->turns.is_quiet)
            break;
        choices += image->turns.is_quiet;
        if (!seats_vacate(image, user->last_hart, choices > 2 * seats_round(image)))
            return false;
    }
    users_forget(&image->users, user);
    return is_gone || !image->habits.frees_at_wait ||
           image_give_up(image, "nothing reaps a process whose parent has ended");
}

// Any thread of the same space can wait for one that has ended.
static bool join(struct image *image, struct user *thread)
{
    struct users *users = &image->users;
    struct user *other = users->all;
    while (other < users->all + users->count &&
           (other->state != USER_READY || other->root != thread->root))
        other++;
    users_forget(users, thread);
    return other == users->all + users->count ||
           calls_make(image, other, &(struct request){CALL_THREAD_WAIT, {thread->id}});
}

bool family_reap(struct image *image, struct user *user)
{
    if (user->is_thread && calls_has(&image->calls, CALL_THREAD_WAIT))
        return join(image, user);
    struct user *keeper = image->users.all;
    struct user *parent = user->parent ?: image->habits.keeper_inherits ? keeper : NULL;
    if (!user->parent && !image->habits.frees_at_wait)
        parent = NULL;
    if (image->habits.frees_at_wait && family_is_dismantled(image, user)) // it has been reaped
        parent = NULL;
    while (parent && user->state == USER_DEAD) {
        if (!seats_take(image, parent, NO_HART))
            return false;
        site_t sleep = image->crash.last_sleep; // the parent's own is of no interest
        struct request request = calls_plain_wait(&image->calls);
        calls_begin(image, parent, &request);
        if (!calls_await(image, &parent, 1, UINT64_MAX))
            return false;
        if (parent->state != USER_READY) {
            crash_report_sleep(image, sleep);
            return false;
        }
        if (parent->result < 0)
            break;
        family_note_wait(image, parent);
    }
    return user->state != USER_DEAD || await_reaping(image, user);
}

bool family_end(struct image *image, struct user *user)
{
    return family_exit(image, user) && family_reap(image, user);
}
