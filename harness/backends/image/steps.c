#include "backends/image/steps.h"

#include "backends/image/copies.h"
#include "backends/image/family.h"
#include "backends/image/image.h"
#include "backends/image/mappings.h"

static bool before_access(struct image *image, struct errand *errand)
{
    (void)image, (void)errand;
    return true;
}

static bool before_sbrk(struct image *image, struct errand *errand)
{
    const uint64_t *operands = errand->job->call.operands;
    errand->request = (struct request){
        CALL_SBRK, {operands[0], operands[1] ? image->calls.lazy : image->calls.eager}};
    return true;
}

static void after_sbrk(struct image *image, struct errand *errand)
{
    struct user *user = errand->subject;
    struct kernel_reply *reply = &errand->job->reply;
    uint64_t before = user->size, change = errand->request.arguments[0];
    bool says_no = user->result == -1 || (image->calls.convention > CONVENTION_XV6 &&
                                          calls_has_failed(image, user, CALL_SBRK));
    reply->value = image_unsigned(image, user->result);
    calls_learn_size(image, user, says_no ? before : before + change);
    reply->size = user->size;
    // Older kernels return the old break as an int, and one in four billion then reads as -1. If it
    // has not moved, it has just been returned in the same way.
    bool is_old_break = (uint32_t)before == UINT32_MAX &&
                        (user->size != before || (user->result == -1 && (int64_t)change <= 0));
    if (says_no && !is_old_break)
        reply->outcome = OUTCOME_ERROR;
}

static bool before_fork(struct image *image, struct errand *errand)
{
    errand->request.call = CALL_FORK;
    errand->child = users_expect_child(&image->users, errand->subject);
    return true;
}

static bool before_thread(struct image *image, struct errand *errand)
{
    errand->request = family_expect_thread(image, errand->subject, errand->job->call.operands[0]);
    errand->child = errand->subject->unborn_child;
    return true;
}

static void after_fork(struct image *image, struct errand *errand)
{
    struct kernel_reply *reply = &errand->job->reply;
    struct user *child = family_greet(image, errand->subject, errand->child);
    errand->child = NULL;
    if (!child || !calls_learn_size(image, child, errand->subject->size)) {
        reply->outcome = OUTCOME_ERROR;
        return;
    }
    image->users.of_space[errand->job->call.other] = child - image->users.all;
    reply->root = child->root;
    reply->size = child->size;
    reply->stack_pointer = child->sp;
}

static void finish_fork(struct image *image, struct errand *errand)
{
    if (errand->child)
        users_forget(&image->users, errand->child);
}

static bool before_exec(struct image *image, struct errand *errand)
{
    const struct kernel_call *call = &errand->job->call;
    errand->request = (struct request){CALL_EXEC, {call->operands[0], call->operands[1]}};
    return !call->image || files_store(image, calls_helper(image, call->hart), call) ||
           steps_skip(errand);
}

void steps_describe_exec(struct image *image, struct user *user, struct kernel_reply *reply)
{
    *reply = (struct kernel_reply){.outcome = user->result < 0 ? OUTCOME_ERROR : OUTCOME_OK,
                                   .root = user->root,
                                   .entry = user->pc,
                                   .stack_pointer = user->sp,
                                   .argument_count = user->result,
                                   .argument_vector = user->second_result};
    calls_learn_size(image, user, reply->outcome == OUTCOME_OK ? user->sp : user->size);
    reply->size = user->size;
}

static void after_exec(struct image *image, struct errand *errand)
{
    steps_describe_exec(image, errand->subject, &errand->job->reply);
}

// Where the memory is freed by the parent's wait, that is the trap that counts, unless the parent
// has a step of its own to take.
static bool before_exit(struct image *image, struct errand *errand)
{
    struct user *user = errand->subject;
    errand->request = family_last_call(image, user);
    if ((user->is_thread && calls_has(&image->calls, CALL_THREAD_WAIT)) || !errand->job->switches ||
        !image->habits.frees_at_wait || !user->parent || user->parent->has_errand)
        return true;
    errand->caller = user->parent;
    errand->caller->has_errand = true;
    errand->request = calls_plain_wait(&image->calls);
    return family_exit(image, user);
}

static bool before_sp(struct image *image, struct errand *errand)
{
    (void)image;
    errand->subject->sp = errand->job->call.operands[0];
    return false;
}

const struct routine *steps_routine(enum operation operation)
{
    static const struct routine access = {.before = before_access},
                                sbrk = {.before = before_sbrk, .after = after_sbrk},
                                fork = {before_fork, after_fork, finish_fork},
                                exec = {.before = before_exec, .after = after_exec},
                                exit = {.before = before_exit},
                                thread = {before_thread, after_fork, finish_fork},
                                sp = {.before = before_sp};
    static const struct routine *const routines[OPERATION_COUNT] = {
        [OP_SBRK] = &sbrk,
        [OP_LOAD] = &access,
        [OP_STORE] = &access,
        [OP_FETCH] = &access,
        [OP_COPYIN] = &copies_in,
        [OP_COPYOUT] = &copies_out,
        [OP_FORK] = &fork,
        [OP_COPYINSTR] = &copies_string,
        [OP_EXEC] = &exec,
        [OP_EXIT] = &exit,
        [OP_WAIT] = &copies_status,
        [OP_THREAD] = &thread,
        [OP_SP] = &sp,
    };
    return routines[operation] ?: mappings_routine(operation);
}
