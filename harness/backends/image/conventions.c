#include "backends/image/conventions.h"

#include "backends/image/family.h"
#include "backends/image/image.h"

#include <string.h>

enum {
    GROWTH = 2 * FRAME_SIZE
};

// A kernel that has a fork must not pass for one without, just because its number is not known.
const char *conventions_reason_to_watch(const struct image *image)
{
    if (image->calls.convention == CONVENTION_NONE)
        return "vmfuzz.ini says that it has none to make";
    bool may_fork =
        calls_has(&image->calls, CALL_FORK) && image->calls.convention != CONVENTION_LINUX;
    may_fork |= description_is_core(image->description);
    VECTOR_EACH(function, &image->kernel_file.functions)
        may_fork |= strcasestr(function->symbol, "fork") || strstr(function->symbol, "sys_clone");
    if (!image->kernel_file.functions.count) // nothing but a trial can tell
        may_fork = calls_has(&image->calls, CALL_FORK);
    return may_fork ? NULL : "neither its source nor its symbols show a fork";
}

static bool tells_id(struct image *image, struct user *user)
{
    return calls_succeed(image, user, (struct request){.call = CALL_GETPID});
}

static bool gives_way(struct image *image, struct user *user)
{
    return calls_succeed(image, user, (struct request){.call = CALL_SLEEP});
}

static bool reaps_at(struct image *image, struct user *user, uint64_t address)
{
    struct user *child = family_fork(image, user);
    return child && family_exit(image, child) && calls_put(image, user, users_page(user), "", 1) &&
           calls_make(image, user, &(struct request){CALL_WAIT, {address}}) &&
           user->result == child->id;
}

static bool reaps(struct image *image, struct user *user)
{
    return reaps_at(image, user, users_page(user));
}

static bool reaps_without_status(struct image *image, struct user *user)
{
    return reaps_at(image, user, 0);
}

static bool grows(struct image *image, struct user *user)
{
    if (!calls_learn_size(image, user, user->sp) || user->result <= 0)
        return false;
    uint64_t wanted = user->size + GROWTH;
    return calls_succeed(image, user, (struct request){CALL_SBRK, {GROWTH}}) &&
           calls_learn_size(image, user, wanted) && user->size == wanted &&
           calls_put(image, user, wanted - 1, "", 1);
}

static bool makes_pipe(struct image *image, struct user *user)
{
    return calls_put(image, user, users_page(user), "", 1) &&
           calls_succeed(image, user, (struct request){CALL_PIPE, {users_page(user)}});
}

static bool makes_file(struct image *image, struct user *user)
{
    static const uint8_t bytes[] = "bytes";
    int descriptor = files_open(image, user, "/vmfuzz", calls_create_flags(&image->calls));
    return descriptor >= 0 && files_write(image, user, descriptor, bytes, sizeof bytes);
}

// A number in a header does not show that the kernel has the call, and it may panic at one that it
// lacks.
static bool confirm(struct image *image, enum call call, habits_experiment *try, struct user *user)
{
    const struct form **chosen = &image->calls.forms[call];
    while (*chosen && !(*(*chosen)->name && habits_try(image, try, user)))
        *chosen = calls_next_form(image, call, *chosen);
    return *chosen;
}

// A tree with xv6's names has xv6's calls, and one that fails is a bug for the fuzzer to find.
static bool settle_like_xv6(struct image *image, struct user *keeper)
{
    if (!calls_has(&image->calls, CALL_OPEN) || !calls_has(&image->calls, CALL_WRITE)) {
        image->calls.forms[CALL_OPEN] = NULL;
    } else if (habits_test(image, makes_file, keeper) == HABITS_NO) {
        enum convention first = image->calls.convention;
        calls_bind(&image->calls, image->description, CONVENTION_SLICES);
        if (!habits_try(image, makes_file, keeper)) {
            calls_bind(&image->calls, image->description, first);
            image->calls.lacks_disk = true;
        }
    }
    // Where arguments are references, 0 is an address like any other.
    image->calls.needs_status_address = image->calls.convention == CONVENTION_SLICES;
    return calls_has(&image->calls, CALL_FORK) && calls_has(&image->calls, CALL_EXIT) &&
           calls_has(&image->calls, CALL_WAIT);
}

static bool settle_like_linux(struct image *image, struct user *keeper)
{
    confirm(image, CALL_GETPID, tells_id, keeper);
    confirm(image, CALL_SLEEP, gives_way, keeper);
    if (!calls_has(&image->calls, CALL_FORK) || !confirm(image, CALL_WAIT, reaps, keeper))
        return false;
    image->calls.needs_status_address = !habits_try(image, reaps_without_status, keeper);
    confirm(image, CALL_SBRK, grows, keeper);
    confirm(image, CALL_PIPE, makes_pipe, keeper);
    confirm(image, CALL_OPEN, makes_file, keeper);
    return true;
}

bool conventions_settle(struct image *image, struct user *keeper)
{
    if (image->calls.convention == CONVENTION_UNKNOWN && image->users.strangers_call_like_linux)
        calls_bind(&image->calls, image->description, CONVENTION_LINUX);
    bool forks = image->calls.convention == CONVENTION_LINUX ? settle_like_linux(image, keeper)
                                                             : settle_like_xv6(image, keeper);
    image->calls.lacks_disk |= !calls_has(&image->calls, CALL_OPEN);
    return forks;
}
