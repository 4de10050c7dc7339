#include "backends/image/capacity.h"

#include "backends/image/ask.h"
#include "backends/image/family.h"
#include "backends/image/image.h"
#include "backends/image/seats.h"

// All but the last three are numbers of pages.
enum {
    LARGEST_RESIDENT_LIMIT = 300,
    FEW_FRAMES = 24,
    LEFT_BY_BALLAST = 200,
    LEFT_FOR_A_FORK = 48,
    LARGEST_SWAP = 16384,
    STRIDE = 8,
    STRANGERS_PAGES = 16,

    MOST_OPEN_FILES = 400,
    MOST_DESCRIPTORS = 64,
    PER_UNIT = 2000, // instructions of a unit of work
};

#define MEASURING_LIMIT UINT64_C(4000000000) // instructions

// Returns where the new pages of the heap start, or 0.
static uint64_t add_pages(struct image *image, struct user *user, uint64_t pages)
{
    uint64_t start = frame_up(user->size), change = start - user->size + pages * FRAME_SIZE;
    if (!calls_make(image, user, &(struct request){CALL_SBRK, {change, image->calls.eager}}) ||
        user->result == -1)
        return 0;
    user->size += change;
    return start;
}

static bool write_page(struct image *image, struct user *user, uint64_t page)
{
    return calls_put(image, user, page, &page, sizeof page);
}

// Adds pages to the heap, and writes to each. False once that fails.
static bool use_more(struct image *image, struct user *user, uint64_t pages)
{
    uint64_t page = add_pages(image, user, pages);
    while (page && page < user->size && write_page(image, user, page))
        page += FRAME_SIZE;
    return page == user->size;
}

// How many pages the process has used when one of those that it added is first missing; or 0.
static uint64_t grow_until_eviction(struct image *image, struct user *user, uint64_t stride)
{
    uint64_t start = frame_up(user->size);
    for (uint64_t page = start; page < start + (uint64_t)LARGEST_RESIDENT_LIMIT * FRAME_SIZE;
         page += FRAME_SIZE) {
        if ((page >= user->size && !add_pages(image, user, stride)) ||
            !write_page(image, user, page))
            return 0;
        for (uint64_t earlier = start; earlier <= page; earlier += FRAME_SIZE)
            if (!machine_frame_at(&image->machine, user->root, earlier))
                return (page >> FRAME_SHIFT) + 1;
    }
    return 0;
}

static uint64_t count_resident_in_one_growth(struct image *image, struct user *user,
                                             uint64_t free_frames)
{
    (void)free_frames;
    return grow_until_eviction(image, user, LARGEST_RESIDENT_LIMIT);
}

static uint64_t count_resident(struct image *image, struct user *user, uint64_t free_frames)
{
    (void)free_frames;
    return grow_until_eviction(image, user, 1);
}

static uint64_t count_resident_when_short(struct image *image, struct user *user,
                                          uint64_t free_frames)
{
    return free_frames > LEFT_BY_BALLAST && ask_take_frames(image, user, free_frames - FEW_FRAMES)
               ? grow_until_eviction(image, user, 1)
               : 0;
}

// With hardly a frame free, a new process can use as many pages as there is room to swap out.
static uint64_t count_swap(struct image *image, struct user *parent, uint64_t free_frames)
{
    uint64_t pages = 0;
    struct user *child = free_frames > LEFT_FOR_A_FORK &&
                                 ask_take_frames(image, parent, free_frames - LEFT_FOR_A_FORK)
                             ? family_fork(image, parent)
                             : NULL;
    if (!child || !calls_learn_size(image, child, child->sp))
        return 0;
    while (pages < LARGEST_SWAP && use_more(image, child, STRIDE))
        pages += STRIDE;
    bool is_end = pages < LARGEST_SWAP && image->machine.incident.kind != INCIDENT_ENDLESS_LOOP &&
                  image->machine.incident.kind != INCIDENT_TOO_MUCH_WORK;
    return is_end ? pages : 0;
}

// Each child closes what its parent holds open, and so has descriptors for more.
static uint64_t count_open_files(struct image *image, struct user *user, uint64_t free_frames)
{
    (void)free_frames;
    for (uint64_t total = 0, before = 1;
         total < MOST_OPEN_FILES && (user = family_fork(image, user));) {
        int closed = 0;
        while (closed < MOST_DESCRIPTORS &&
               calls_make(image, user, &(struct request){CALL_CLOSE, {closed}}) &&
               (user->result == 0 || closed < 16))
            closed++;
        before = total;
        while (total < MOST_OPEN_FILES &&
               files_open(image, user, files_path(0), image->calls.open_flags[OPEN_READING]) >= 0)
            total++;
        if (total == before)
            return image_has_stopped(image) ? 0 : total;
    }
    return 0;
}

static uint64_t measure(struct image *image, struct user *user,
                        uint64_t (*count)(struct image *image, struct user *user,
                                          uint64_t free_frames))
{
    struct moment moment;
    if (!calls_has(&image->calls, CALL_SBRK) || !seats_take(image, user, NO_HART))
        return 0;
    bool takes_frames = count == count_swap || count == count_resident_when_short;
    uint64_t free_frames =
        takes_frames && image->allocator.taker_count ? ask_count_frames(image, user) : 0;
    uint64_t start = image->turns.instructions;
    moment_try(image, &moment);
    image->machine.pool.budget = PRESSURE_OFF;
    turns_set_limit(image, MEASURING_LIMIT);
    turns_set_reserve(&image->turns, 0, MEASURING_LIMIT);
    uint64_t result = count(image, user, free_frames),
             work = (image->turns.instructions - start) / PER_UNIT;
    moment_discard(image, &moment);
    image->machine.work += work;
    return result;
}

void capacity_learn(struct image *image, struct user *first, struct capacities *capacities)
{
    *capacities = (struct capacities){
        .resident_limit = measure(image, first, count_resident)
                              ?: measure(image, first, count_resident_in_one_growth)};
    if (!capacities->resident_limit && measure(image, first, count_resident_when_short)) {
        capacities->resident_limit = LEFT_BY_BALLAST;
        capacities->ballast = ask_count_frames(image, first) - LEFT_BY_BALLAST;
    }
    if (capacities->resident_limit)
        capacities->swap_pages = measure(image, first, count_swap);
    if (image->files.has_mapped_files)
        capacities->open_files = measure(image, first, count_open_files);
}

// The pages of processes that outlive the trace may have been swapped out since the boot.
static uint64_t pages_of_others(const struct image *image)
{
    const struct users *users = &image->users;
    return users->alive * (frame_up(users->all->sp) >> FRAME_SHIFT) + STRANGERS_PAGES + 2 * STRIDE;
}

uint64_t capacity_lost(struct backend *backend, enum capacity capacity)
{
    struct image *image = image_of(backend);
    const struct capacities *at_boot = &image->limits.capacities;
    uint64_t sure = capacity == CAPACITY_SWAP
                        ? at_boot->swap_pages - MINIMUM(at_boot->swap_pages, pages_of_others(image))
                        : at_boot->open_files;
    turns_set_limit(image, MEASURING_LIMIT);
    uint64_t now = sure ? measure(image, calls_helper(image, 0),
                                  capacity == CAPACITY_SWAP ? count_swap : count_open_files)
                        : 0;
    return now && now < sure ? sure - now : 0;
}
