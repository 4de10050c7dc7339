#include "backends/image/allocator.h"

#include "backends/image/image.h"
#include "backends/image/stack.h"

static void suspend(struct image *image, unsigned hart)
{
    struct allocator_threads *threads = &image->allocator_threads;
    struct allocator_call *call = &image->machine.harts[hart].allocator;
    if (threads->suspended_count == ALLOCATOR_THREAD_LIMIT)
        image_give_up(image, "too many processes sleep inside the allocator");
    else
        threads->suspended[threads->suspended_count++] =
            (struct suspended_call){threads->running[hart], *call};
    threads->running[hart].sp = call->allocating = call->releasing = 0;
}

void allocator_follow_thread(struct image *image)
{
    struct allocator_threads *threads = &image->allocator_threads;
    struct stack_mark *running = &threads->running[image_hart(image)];
    if (stack_is_within(image, *running))
        return;
    // The thread may have come from a hart that has not noticed yet.
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        if (threads->running[hart].sp &&
            (hart == image_hart(image) || stack_is_within(image, threads->running[hart])))
            suspend(image, hart);
    for (unsigned i = 0; i < threads->suspended_count && !running->sp; i++) {
        if (!stack_is_within(image, threads->suspended[i].thread))
            continue;
        *running = threads->suspended[i].thread;
        image->machine.hart->allocator = threads->suspended[i].call;
        threads->suspended[i] = threads->suspended[--threads->suspended_count];
    }
}

// A thread may be interrupted after it has put a frame on the free list, and return only when
// another has been given that frame.
static void settle_releases(struct image *image, uint64_t physical)
{
    struct allocator_threads *threads = &image->allocator_threads;
    for (unsigned i = 0; i < HART_LIMIT + threads->suspended_count; i++) {
        struct allocator_call *call = i < HART_LIMIT ? &image->machine.harts[i].allocator
                                                     : &threads->suspended[i - HART_LIMIT].call;
        if (call->releasing && call->release.start == physical &&
            call != &image->machine.hart->allocator)
            call->release.settled = true;
    }
}

static void begin_call(struct image *image, const struct hook *hook, site_t site)
{
    struct stack_mark *running = &image->allocator_threads.running[image_hart(image)];
    if (!running->sp)
        *running = stack_mark(image);
    hooks_await_return(image, hook, site);
}

static void end_call(struct image *image)
{
    const struct allocator_call *call = &image->machine.hart->allocator;
    if (!call->allocating && !call->releasing)
        image->allocator_threads.running[image_hart(image)].sp = 0;
}

// The physical address that the allocator means by a value.
static uint64_t allocator_physical(struct image *image, uint64_t value)
{
    const struct ram *ram = &image->machine.ram;
    return !value || value - ram->base < ram->size ? value : value - image->backend.pointer_offset;
}

static uint64_t bytes_asked(const struct taker *taker, uint64_t size)
{
    switch (taker->unit) {
    case UNIT_BYTES:
        return size;
    case UNIT_FRAMES:
        return (uint32_t)size * FRAME_SIZE;
    case UNIT_ORDER:
        return FRAME_SIZE << MINIMUM(size, 32);
    default:
        return taker->frames * FRAME_SIZE;
    }
}

static bool is_whole_frames(uint64_t bytes)
{
    return bytes && !frame_offset(bytes);
}

static bool enter_taker(struct image *image, const struct hook *hook)
{
    struct machine *machine = &image->machine;
    const struct taker *taker = (const struct taker *)hook;
    uint64_t bytes = bytes_asked(taker, image_register(image, CPU_A0 + taker->size_argument));
    site_t site = stack_caller(image);
    image->allocator.takings++;
    allocator_follow_thread(image);
    if (!is_whole_frames(bytes)) {
        machine->hart->allocator.allocating++;
    } else if (!pool_allocation_begin(machine, bytes >> FRAME_SHIFT, image_register(image, CPU_SP),
                                      site)) {
        hooks_return(image, 0);
        return true;
    }
    begin_call(image, hook, site);
    return true;
}

// The frames under a small object count as the kernel's own, until they are issued whole.
static void end_small_allocation(struct image *image, uint64_t physical, uint64_t bytes,
                                 site_t site)
{
    struct machine *machine = &image->machine;
    struct allowance *allowance = machine->hart->allowance;
    machine->hart->allocator.allocating--;
    if (!physical) {
        allowance->starved = true;
        allowance->starved_at = site;
    }
    for (uint64_t address = frame_down(physical); physical && address < physical + bytes;
         address += FRAME_SIZE) {
        struct frame *frame = ram_frame(&machine->ram, address);
        if (!frame)
            break;
        if (frame->state == FRAME_FREE || (frame->state == FRAME_ISSUED && frame->offered))
            pool_believe(machine, frame, FRAME_SPARE);
    }
}

static void leave_taker(struct image *image, const struct open_call *call)
{
    struct machine *machine = &image->machine;
    const struct taker *taker = (const struct taker *)call->hook;
    uint64_t bytes = bytes_asked(taker, call->arguments[taker->size_argument]);
    uint64_t physical = allocator_physical(image, image_register(image, CPU_A0));
    struct frame *frame = ram_frame(&machine->ram, physical);
    allocator_follow_thread(image);
    settle_releases(image, physical);
    image->allocator.balance += physical != 0;
    if (frame && call->side_effects != image->hooks.side_effects) { // it may have evicted a page
        ram_touch(&machine->ram, frame);
        frame->offered = true;
    }
    if (!is_whole_frames(bytes) || (machine->pool.is_heap && frame_offset(physical)))
        end_small_allocation(image, physical, bytes, call->site);
    else
        pool_allocation_end(machine, physical, physical ? bytes >> FRAME_SHIFT : 0, call->site);
    objects_leave(image, call);
    end_call(image);
}

static bool is_small_object(struct image *image, uint64_t physical)
{
    const struct frame *frame = ram_frame(&image->machine.ram, physical);
    return image->machine.pool.is_heap &&
           (frame_offset(physical) || !frame || frame->state == FRAME_SPARE);
}

static bool enter_releaser(struct image *image, const struct hook *hook)
{
    uint64_t physical = allocator_physical(image, image_register(image, CPU_A0));
    site_t site = stack_caller(image);
    allocator_follow_thread(image);
    objects_enter(image, hook->function);
    // Whether the frame is free afterwards is told by the stores to it, so all must be seen.
    cpu_revoke_frame(image->board.cpu, physical);
    pool_release_begin(&image->machine, is_small_object(image, physical) ? 0 : physical, site);
    begin_call(image, hook, site);
    return true;
}

static void leave_releaser(struct image *image, const struct open_call *call)
{
    struct release *release = &image->machine.hart->allocator.release;
    image->allocator.balance--;
    allocator_follow_thread(image);
    if (image->allocator.is_exact && release->start)
        release->written_end = release->start + frame_down(call->arguments[1]);
    pool_release_end(&image->machine, POOL_RELEASE_UNKNOWN);
    end_call(image);
}

bool allocator_has(const struct allocator *allocator, const struct kernel_function *function)
{
    for (unsigned i = 0; i < allocator->taker_count; i++)
        if (allocator->takers[i].hook.function == function)
            return true;
    for (unsigned i = 0; i < allocator->releaser_count; i++)
        if (allocator->releasers[i].function == function)
            return true;
    return false;
}

void allocator_add_taker(struct image *image, const struct kernel_function *function,
                         struct taker taker)
{
    struct allocator *allocator = &image->allocator;
    if (allocator_has(allocator, function) || allocator->taker_count == ALLOCATOR_FUNCTION_LIMIT)
        return;
    taker.hook = (struct hook){.function = function, .enter = enter_taker, .leave = leave_taker};
    allocator->takers[allocator->taker_count] = taker;
    hooks_set(image, &allocator->takers[allocator->taker_count++].hook);
    image->machine.pool.is_heap |= taker.unit == UNIT_BYTES;
}

void allocator_add_releaser(struct image *image, const struct kernel_function *function)
{
    struct allocator *allocator = &image->allocator;
    if (allocator_has(allocator, function) || allocator->releaser_count == ALLOCATOR_FUNCTION_LIMIT)
        return;
    allocator->releasers[allocator->releaser_count] =
        (struct hook){.function = function, .enter = enter_releaser, .leave = leave_releaser};
    hooks_set(image, &allocator->releasers[allocator->releaser_count++]);
}
