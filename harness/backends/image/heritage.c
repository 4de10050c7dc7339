#include "backends/image/heritage.h"

#include "backends/image/image.h"

enum {
    LONGEST_RUN = 64, // pages in a row that may come at first use
    LONGEST_PART =
        4096, // pages that are looked at on each side of the code, the stack and the break
};

static enum mmu_fault look_at(struct image *image, const struct user *user, uint64_t page,
                              enum access access)
{
    struct translation translation;
    return image_translate(image, user->root, page, access, &translation);
}

static bool use(struct image *image, struct user *user, uint64_t page, enum access access)
{
    uint8_t byte;
    return calls_get(image, user, page, &byte, 1) &&
           (access == ACCESS_LOAD || calls_put(image, user, page, &byte, 1));
}

// A use that would end the process is only tried.
static bool use_if_allowed(struct image *image, struct user *user, uint64_t page,
                           enum access access)
{
    struct moment moment;
    if (look_at(image, user, page, access) == MMU_OK)
        return true;
    moment_try(image, &moment);
    bool is_allowed = use(image, user, page, access);
    moment_discard(image, &moment);
    return is_allowed && use(image, user, page, access);
}

// Returns whether it stopped only because the kernel kept adding pages.
static bool settle_from(struct image *image, struct user *user, uint64_t page, int64_t stride)
{
    unsigned added = 0;
    for (unsigned i = 0; i < LONGEST_PART && added < LONGEST_RUN; i++, page += stride) {
        added = look_at(image, user, page, ACCESS_LOAD) == MMU_OK ? 0 : added + 1;
        if (!use_if_allowed(image, user, page, ACCESS_LOAD))
            return false;
        use_if_allowed(image, user, page, ACCESS_STORE);
    }
    return true;
}

bool heritage_settle(struct image *image, struct user *user)
{
    if (!calls_learn_size(image, user, user->sp))
        return false;
    const uint64_t starts[] = {user->pc, user->sp - 1, user->size ? user->size - 1 : user->pc};
    image->habits.adds_pages_freely = false;
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        for (int64_t stride = -FRAME_SIZE; stride <= (int64_t)FRAME_SIZE; stride += 2 * FRAME_SIZE)
            image->habits.adds_pages_freely |=
                settle_from(image, user, frame_down(starts[i]), stride);
    return !image_has_stopped(image);
}
