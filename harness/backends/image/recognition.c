#include "backends/image/recognition.h"

#include "backends/image/direct.h"
#include "backends/image/family.h"
#include "backends/image/image.h"
#include "backends/image/memory.h"

#include <string.h>

enum {
    SAMPLES = 4,
    REISSUE_PATIENCE = 600, // allocations within which a frame that was freed must come back
    LARGEST_BLOCK = 1024,   // frames
};

// A call that was given a frame's address or returned one. Either is 0 if it was not.
struct sighting {
    struct recorded_call call;
    uint64_t given, returned;
};

// What happened in the short life of one process.
struct study {
    VECTOR(struct sighting) sightings;
    uint64_t frames[2]; // that it had to itself: its root, and a page that it wrote
};

static uint64_t frame_meant(struct image *image, uint64_t value)
{
    if (!value || frame_offset(value))
        return 0;
    if (ram_frame(&image->machine.ram, value))
        return value;
    return memory_locate(image, value, ACCESS_STORE);
}

static void note_call(struct image *image, const struct recorded_call *call, void *context)
{
    struct study *study = context;
    struct sighting sighting = {*call, frame_meant(image, call->arguments[0]),
                                frame_meant(image, call->result)};
    if (sighting.given || sighting.returned)
        *VECTOR_PUSH(&study->sightings) = sighting;
}

static void watch_short_life(struct image *image, struct study *study)
{
    struct moment moment;
    moment_try(image, &moment);
    recording_begin(&image->recording, note_call, study);
    struct user *child = family_fork(image, image->users.all);
    if (child && calls_put(image, child, users_page(child), "", 1)) {
        const struct frame *page =
            machine_frame_at(&image->machine, child->root, users_page(child));
        study->frames[0] = child->root;
        study->frames[1] = ram_address(&image->machine.ram, page);
        family_end(image, child);
    }
    recording_end(&image->recording);
    moment_discard(image, &moment);
}

// Calls a function a few times in a trial. False unless each gives a frame that none before it did,
// with no other effect. `closest` is the least distance between two of them.
static bool sample(struct image *image, const struct kernel_function *function,
                   const uint64_t *arguments, uint64_t *closest, uint64_t *filled)
{
    struct moment moment;
    struct ram *ram = &image->machine.ram;
    uint64_t frames[SAMPLES] = {0};
    moment_try(image, &moment);
    bool good = direct_enter(image, image->users.all->hart == NO_HART ? 0 : image->users.all->hart);
    *closest = UINT64_MAX;
    for (unsigned i = 0; good && i < SAMPLES; i++) {
        uint64_t result;
        good = direct_make(image, function, arguments, &result) == HOOKS_RETURNED &&
               (frames[i] = frame_meant(image, result)) &&
               ram_frame(ram, frames[i])->state != FRAME_KERNEL;
        for (unsigned j = 0; j < i; j++)
            *closest =
                MINIMUM(*closest, MAXIMUM(frames[i], frames[j]) - MINIMUM(frames[i], frames[j]));
        *filled = i ? *filled : 0;
        for (const struct frame *frame;
             good && i == 0 && (frame = ram_frame(ram, frames[0] + *filled * FRAME_SIZE)) &&
             frame->epoch == EPOCH_TRIAL && frame->touched == ALL_LINES;)
            ++*filled;
    }
    moment_discard(image, &moment);
    return good && *closest;
}

// The frames between what it issues when one argument is raised; 0 if it then issues nothing.
static uint64_t spacing_with(struct image *image, const struct kernel_function *function,
                             struct taker taker, unsigned argument, uint64_t value)
{
    uint64_t closest, filled;
    taker.arguments[argument] = value;
    return sample(image, function, taker.arguments, &closest, &filled) ? closest >> FRAME_SHIFT : 0;
}

static void learn_size_argument(struct image *image, const struct kernel_function *function,
                                struct taker *taker)
{
    for (unsigned i = 0; i < MINIMUM(function->parameters, HOOK_ARGUMENTS) && !taker->unit; i++) {
        uint64_t value = taker->arguments[i];
        taker->size_argument = i;
        if (value == FRAME_SIZE)
            taker->unit = UNIT_BYTES;
        else if (value == 0 && spacing_with(image, function, *taker, i, 3) == 8)
            taker->unit = UNIT_ORDER;
        else if (value == 1 && spacing_with(image, function, *taker, i, 4) == 4)
            taker->unit = UNIT_FRAMES;
    }
}

static bool acts_as_taker(struct image *image, const struct recorded_call *call,
                          struct taker *taker)
{
    uint64_t closest, filled;
    *taker = (struct taker){.frames = 1};
    memcpy(taker->arguments, call->arguments, sizeof taker->arguments);
    if (call->function->takes_pointer || call->function->parameters > HOOK_ARGUMENTS ||
        !sample(image, call->function, taker->arguments, &closest, &filled))
        return false;
    learn_size_argument(image, call->function, taker);
    return true;
}

// Whether the function says no by returning 0, so that it may be made to.
static bool can_refuse(struct image *image, const struct kernel_function *function,
                       const struct taker *taker)
{
    struct moment moment;
    uint64_t result = 1, frames = image->machine.ram.size >> FRAME_SHIFT;
    moment_try(image, &moment);
    bool good = direct_enter(image, 0);
    for (uint64_t i = 0; good && result && i <= frames; i++)
        good = direct_make(image, function, taker->arguments, &result) == HOOKS_RETURNED;
    moment_discard(image, &moment);
    return good && !result;
}

// A new frame is handed outwards through several returns. The innermost function that issues frames
// when it is called by itself is the allocator, with those of its file that wrap it.
static void find_takers(struct image *image, struct study *study, uint64_t frame)
{
    struct allocator *allocator = &image->allocator;
    const struct recorded_call *inner = NULL;
    VECTOR_EACH(sighting, &study->sightings) {
        const struct recorded_call *call = &sighting->call;
        struct taker taker;
        if (sighting->returned != frame || sighting->given == frame ||
            (inner && (call->began > inner->began ||
                       strcmp(call->function->file, inner->function->file) != 0)))
            continue;
        if (allocator_has(allocator, call->function)) {
            inner = call;
        } else if (acts_as_taker(image, call, &taker) &&
                   (!inner || can_refuse(image, call->function, &taker))) {
            inner = call;
            image->backend.pointer_offset = call->result - frame;
            taker.is_source = frame == study->frames[0] || allocator->taker_count == 0;
            for (unsigned i = 0; taker.is_source && i < allocator->taker_count; i++)
                allocator->takers[i].is_source = false;
            allocator_add_taker(image, call->function, taker);
        }
    }
}

static bool is_beside_taker(const struct allocator *allocator,
                            const struct kernel_function *function)
{
    for (unsigned i = 0; i < allocator->taker_count; i++)
        if (strcmp(allocator->takers[i].hook.function->file, function->file) == 0)
            return *function->file || strstr(function->name, "free") ||
                   strstr(function->name, "alloc");
    return false;
}

// Finds allocators that the short life did not use, such as the one for superpages.
static void find_other_pools(struct image *image)
{
    struct allocator *allocator = &image->allocator;
    VECTOR_EACH(function, &image->kernel_file.functions) {
        struct taker taker = {.is_source = true};
        uint64_t closest, filled, takings = allocator->takings;
        if (function->parameters || !function->returns_value ||
            allocator_has(allocator, function) ||
            !(is_beside_taker(allocator, function) || strstr(function->name, "alloc")) ||
            !sample(image, function, taker.arguments, &closest, &filled) ||
            allocator->takings != takings)
            continue;
        taker.frames = filled ?: MINIMUM(closest >> FRAME_SHIFT, LARGEST_BLOCK);
        allocator_add_taker(image, function, taker);
    }
}

// Whether a block that is passed to the function is soon issued again.
static bool acts_as_releaser(struct image *image, const struct taker *taker,
                             const struct kernel_function *function)
{
    struct moment moment;
    uint64_t block = 0, result = 0;
    moment_try(image, &moment);
    bool good = direct_enter(image, 0) && direct_make(image, taker->hook.function, taker->arguments,
                                                      &block) == HOOKS_RETURNED;
    uint64_t size = taker->unit ? taker->arguments[taker->size_argument] : 0;
    good = good &&
           direct_make(image, function, (uint64_t[]){block, size, size}, &result) == HOOKS_RETURNED;
    result = 1;
    for (unsigned i = 0; good && result && result != block && i < REISSUE_PATIENCE; i++)
        good =
            direct_make(image, taker->hook.function, taker->arguments, &result) == HOOKS_RETURNED;
    moment_discard(image, &moment);
    return good && block && result == block;
}

static void find_releasers(struct image *image, const struct study *study)
{
    struct allocator *allocator = &image->allocator;
    VECTOR_EACH(sighting, &study->sightings)
        if (sighting->given &&
            (sighting->given == study->frames[0] || sighting->given == study->frames[1]) &&
            sighting->call.changed_first_bytes && sighting->returned != sighting->given &&
            is_beside_taker(allocator, sighting->call.function))
            allocator_add_releaser(image, sighting->call.function);
    VECTOR_EACH(function, &image->kernel_file.functions)
        for (const struct taker *taker = allocator->takers;
             taker < allocator->takers + allocator->taker_count; taker++)
            if (taker->is_source && function->parameters - 1 < HOOK_ARGUMENTS &&
                strcmp(function->file, taker->hook.function->file) == 0 &&
                !allocator_has(allocator, function) && acts_as_releaser(image, taker, function))
                allocator_add_releaser(image, function);
}

// Rust's allocation functions take a size and an alignment. __rust_dealloc takes the block first.
static bool add_heap_of_rust(struct image *image)
{
    const struct kernel_file *file = &image->kernel_file;
    const struct kernel_function *take = kernel_file_find_in_rust(file, "__rust_alloc"),
                                 *clear = kernel_file_find_in_rust(file, "__rust_alloc_zeroed"),
                                 *release = kernel_file_find_in_rust(file, "__rust_dealloc");
    struct taker taker = {.unit = UNIT_BYTES, .arguments = {FRAME_SIZE, FRAME_SIZE}};
    if (!release || !(take ?: clear))
        return false;
    if (clear)
        allocator_add_taker(image, clear, taker);
    if (take)
        allocator_add_taker(image, take, taker);
    image->allocator.takers[image->allocator.taker_count - 1].is_source = true;
    allocator_add_releaser(image, release);
    return image->allocator.is_exact = true;
}

// A kernel in Rust may have another allocator for its frames.
static bool has_frames_from_rust(const struct study *study)
{
    VECTOR_EACH(sighting, &study->sightings)
        if (sighting->returned && sighting->returned == study->frames[0] &&
            strstr(sighting->call.function->symbol, "__rust_alloc"))
            return true;
    return false;
}

void recognise_allocator(struct image *image)
{
    struct study study = {0};
    image->machine.pool.tracks_frames = false;
    watch_short_life(image, &study);
    bool is_known = has_frames_from_rust(&study) && add_heap_of_rust(image);
    for (size_t i = 0; !is_known && i < COUNT_OF(study.frames) && study.frames[i]; i++)
        find_takers(image, &study, study.frames[i]);
    if (!is_known && image->allocator.taker_count) {
        find_other_pools(image);
        find_releasers(image, &study);
    }
    VECTOR_FREE(&study.sightings);
}
