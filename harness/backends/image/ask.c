#include "backends/image/ask.h"

#include "backends/image/direct.h"
#include "backends/image/image.h"

enum {
    CONTENTION_LIMIT = 200, // switch points
    CONTENTION_TURNS = 8,
    LONGEST_REFUSAL = 20000, // instructions; an allocator that takes more is not put to the test
};

struct question {
    uint64_t wanted; // an address, or UINT64_MAX
    size_t limit;
    bool answered;
    bool evicts;      // once it is empty, it takes frames from processes
    unsigned entered; // a bit for each hart that can make calls
    uint64_t refusal; // the most instructions that it took to say no
};

static bool empty_source(struct image *image, const struct taker *taker, struct question *question)
{
    const struct pool *pool = &image->machine.pool;
    size_t seen = pool->answers.count;
    uint64_t result = 1;
    for (size_t calls = 0; result && !question->answered && calls < question->limit; calls++) {
        enum hooks_ending ending =
            direct_make(image, taker->hook.function, taker->arguments, &result);
        question->evicts = ending == HOOKS_SIDE_EFFECT &&
                           pool->answers.count >= (pool->is_heap   ? pool->free_frames / 2
                                                   : pool->booting ? 0
                                                                   : pool->free_frames);
        if (ending != HOOKS_RETURNED)
            return false;
        for (; seen < pool->answers.count; seen++)
            question->answered |=
                pool->answers.items[seen] == question->wanted || seen >= question->limit;
    }
    question->refusal = MAXIMUM(question->refusal, image->hooks.last_length);
    return true;
}

// The hart that has just run comes first, as the likeliest to hold a frame that was freed.
static bool empty_allocator(struct image *image, struct question *question)
{
    const struct allocator *allocator = &image->allocator;
    unsigned first = image_hart(image), count = image->board.hart_count;
    for (unsigned i = 0; i < count && !question->answered; i++) {
        unsigned hart = (first + i) % count;
        if (image->turns.harts[hart].is_unused || !direct_enter(image, hart))
            continue;
        question->entered |= 1U << hart;
        for (unsigned j = 0; j < allocator->taker_count; j++)
            if (allocator->takers[j].is_source &&
                !empty_source(image, &allocator->takers[j], question))
                return question->evicts;
    }
    return question->entered;
}

// Two harts ask the empty allocator at once, and the first is switched out at this point. Returns
// whether there are later points to try.
static bool contend_at(struct image *image, const unsigned harts[2], uint32_t point,
                       uint64_t patience)
{
    const struct taker *taker = image->allocator.takers;
    struct job paused = {.switches = &point, .switch_count = 1}, other = {0};
    struct direct_call calls[2];
    bool done[2] = {false, false};
    uint64_t result;
    races_begin(image);
    for (unsigned i = 0; i < 2; i++) {
        races_add(image, harts[i], i ? &other : &paused);
        image_select_hart(image, harts[i]);
        direct_start(image, &calls[i], taker->hook.function, taker->arguments);
    }
    for (unsigned turn = 0; turn < CONTENTION_TURNS && !image_has_stopped(image); turn++) {
        if (done[turn % 2])
            continue;
        image_select_hart(image, harts[turn % 2]);
        done[turn % 2] = direct_run(image, &calls[turn % 2], patience, &result) == HOOKS_RETURNED;
    }
    races_end(image);
    if (!done[0] || !done[1])
        crash_report_spin(image, true);
    return !image_has_stopped(image) && point < paused.switch_points;
}

// Under `pressure` the allocator is not really empty, so only here do harts raid each other's lists
// at the same time.
static void contend(struct image *image, const struct question *question)
{
    for (unsigned other = 1; other < image->board.hart_count; other++) {
        const unsigned pairs[2][2] = {{0, other}, {other, other - 1}};
        for (unsigned i = 0; i < 2 && !image_has_stopped(image); i++) {
            unsigned both = 1U << pairs[i][0] | 1U << pairs[i][1];
            for (uint32_t point = 1;
                 (question->entered & both) == both && point <= CONTENTION_LIMIT &&
                 contend_at(image, pairs[i], point, 2 * question->refusal + 200);)
                point++;
        }
    }
}

bool ask_allocator(struct backend *backend, const struct frame *wanted, size_t limit)
{
    struct image *image = image_of(backend);
    struct machine *machine = &image->machine;
    struct question question = {
        .wanted = wanted ? ram_address(&machine->ram, wanted) : UINT64_MAX,
        .limit = MINIMUM(limit, 2 * (machine->ram.size >> FRAME_SHIFT)), // a list may be a loop
    };
    struct moment moment;
    moment_try(image, &moment);
    machine->pool.answers.count = 0;
    machine->pool.asking = true;
    bool sound = empty_allocator(image, &question);
    if (sound && !wanted && !question.answered && !question.evicts && !machine->pool.booting &&
        question.refusal < LONGEST_REFUSAL)
        contend(image, &question);
    machine->pool.asking = false;
    moment_undo(image, &moment);
    machine->work += machine->pool.answers.count;
    return (sound || image_give_up(image, "the allocator cannot be asked which frames are free")) &&
           !image_has_stopped(image);
}

// Pools of large blocks are emptied first, so that what is left is single frames.
static size_t take_blocks(struct image *image, struct user *user, size_t limit)
{
    const struct allocator *allocator = &image->allocator;
    size_t taken = 0;
    bool goes_on = direct_enter(image, user->hart);
    image->machine.pool.asking = true;
    for (unsigned i = allocator->taker_count; goes_on && i-- > 0;) {
        const struct taker *taker = &allocator->takers[i];
        for (uint64_t result = taker->is_source; result && taken < limit; taken += result != 0)
            goes_on = direct_make(image, taker->hook.function, taker->arguments, &result) ==
                      HOOKS_RETURNED;
    }
    image->machine.pool.asking = false;
    image->machine.pool.answers.count = 0;
    return taken;
}

size_t ask_count_frames(struct image *image, struct user *user)
{
    struct moment moment;
    moment_try(image, &moment);
    size_t count = take_blocks(image, user, image->machine.ram.size >> FRAME_SHIFT);
    moment_discard(image, &moment);
    return count;
}

bool ask_take_frames(struct image *image, struct user *user, size_t count)
{
    return take_blocks(image, user, count) == count && calls_await(image, &user, 1, UINT64_MAX) &&
           user->state == USER_READY;
}
