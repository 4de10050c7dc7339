#include "backends/image/objects.h"

#include "backends/image/image.h"
#include "backends/image/memory.h"

#include <stdio.h>
#include <string.h>

enum {
    LARGEST_MARGIN = 16
};

// An object may reach into the next frame, so the one before is searched too.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define EACH_OBJECT_NEAR(object, objects, physical)                                                \
    for (unsigned back = 0; back < 2; back++)                                                      \
        for (struct object *object =                                                               \
                 numbered(objects, *bucket_of(objects, (physical)-back * FRAME_SIZE));             \
             object; object = numbered(objects, object->earlier))
// NOLINTEND(bugprone-macro-parentheses)

static uint32_t *bucket_of(struct objects *objects, uint64_t physical)
{
    return &objects->buckets[(physical >> FRAME_SHIFT) % OBJECT_BUCKETS];
}

static struct object *numbered(struct objects *objects, uint32_t number)
{
    return number ? &objects->all.items[number - 1] : NULL;
}

static uint64_t end_of(const struct object *object)
{
    return object->physical + object->size + object->margin;
}

static void revoke(struct image *image, const struct object *object)
{
    cpu_revoke_frame(image->board.cpu, object->physical);
    if (frame_down(end_of(object) - 1) != frame_down(object->physical))
        cpu_revoke_frame(image->board.cpu, end_of(object) - 1);
}

static void change(struct image *image, struct object *object, enum object_state state)
{
    struct objects *objects = &image->objects;
    *VECTOR_PUSH(&objects->changes) =
        (struct object_change){object - objects->all.items, false, object->state};
    object->state = state;
    if (state == OBJECT_FREED)
        revoke(image, object);
}

void objects_undo(struct image *image, size_t changes)
{
    struct objects *objects = &image->objects;
    while (objects->changes.count > changes) {
        struct object_change last = objects->changes.items[--objects->changes.count];
        struct object *object = &objects->all.items[last.index];
        object->state = last.before;
        if (last.is_birth)
            *bucket_of(objects, object->physical) = object->earlier;
        else if (last.before == OBJECT_FREED || object->margin)
            revoke(image, object);
        objects->all.count -= last.is_birth;
    }
}

bool objects_is_current(struct image *image, const struct object *object)
{
    const struct frame *frame = ram_frame(&image->machine.ram, object->physical);
    return object->state != OBJECT_GONE && frame->state != FRAME_FREE &&
           frame->issued_at == object->issued_at;
}

static void forget_range(struct image *image, uint64_t physical, uint64_t size)
{
    for (uint64_t frame = frame_down(physical); frame < physical + size; frame += FRAME_SIZE) {
        EACH_OBJECT_NEAR(object, &image->objects, frame) {
            if (object->state != OBJECT_GONE && object->physical < physical + size &&
                physical < end_of(object))
                change(image, object, OBJECT_GONE);
        }
    }
}

static const struct heap_function *find_function(const struct objects *objects,
                                                 const struct kernel_function *function)
{
    for (unsigned i = 0; i < objects->function_count; i++)
        if (objects->functions[i].hook.function == function)
            return &objects->functions[i];
    return NULL;
}

// Whether the running thread is within a call of the heap. Functions with the role HEAP_OTHER count
// only with `counts_others`.
static bool is_in_heap(struct image *image, bool counts_others)
{
    for (unsigned i = 0; i < image->open_calls.count; i++) {
        const struct open_call *call = &image->open_calls.items[i];
        const struct heap_function *known = find_function(&image->objects, call->hook->function);
        if (known && (counts_others || known->role != HEAP_OTHER) &&
            stack_is_within(image, call->stack))
            return true;
    }
    return false;
}

static void tell_history(struct image *image, const struct object *object)
{
    struct incident *incident = &image->machine.incident;
    snprintf(incident->detail, sizeof incident->detail, "the object has %u bytes, from 0x%lx on\n",
             object->size, object->address);
    incident->other_label = object->state == OBJECT_FREED ? "freed by" : NULL;
    incident->other = object->freed_by;
    incident->third_label = "allocated by";
    incident->third = object->made_by;
    cpu_stop(image->board.cpu);
}

// The margin stays within the next power of two, so that the heap is asked for no size that it
// lacks.
static unsigned margin_for(const struct objects *objects, uint64_t size)
{
    uint64_t room = LARGEST_MARGIN;
    while (room < size && room < FRAME_SIZE / 2)
        room *= 2;
    return objects->has_margins && size && size < room ? MINIMUM(room - size, LARGEST_MARGIN) : 0;
}

static void release(struct image *image, uint64_t address)
{
    uint64_t physical = memory_locate(image, address, ACCESS_LOAD);
    site_t site = stack_caller(image);
    EACH_OBJECT_NEAR(object, &image->objects, physical) {
        if (object->physical != physical || !objects_is_current(image, object))
            continue;
        if (object->state == OBJECT_LIVE) {
            object->freed_by = site;
            change(image, object, OBJECT_FREED);
        } else if (incident_note(&image->machine.incident, INCIDENT_OBJECT_FREED_TWICE, site,
                                 "freed an object that is free already")) {
            tell_history(image, object);
        }
        return;
    }
}

void objects_enter(struct image *image, const struct kernel_function *function)
{
    const struct heap_function *known = find_function(&image->objects, function);
    if (!image->objects.is_on || !known || known->role == HEAP_TAKES || known->role == HEAP_OTHER ||
        is_in_heap(image, false))
        return;
    if (known->role == HEAP_RELEASES)
        release(image, image_register(image, CPU_A0));
    else // from here on nothing is known about the object
        forget_range(image, memory_locate(image, image_register(image, CPU_A0), ACCESS_LOAD), 1);
}

static void add(struct image *image, struct object object)
{
    struct objects *objects = &image->objects;
    object.issued_at = ram_frame(&image->machine.ram, object.physical)->issued_at;
    object.earlier = *bucket_of(objects, object.physical);
    *VECTOR_PUSH(&objects->changes) = (struct object_change){objects->all.count, .is_birth = true};
    *VECTOR_PUSH(&objects->all) = object;
    *bucket_of(objects, object.physical) = objects->all.count;
    if (object.margin)
        revoke(image, &object);
}

void objects_leave(struct image *image, const struct open_call *call)
{
    const struct heap_function *known = find_function(&image->objects, call->hook->function);
    if (!image->objects.is_on || !known || known->role == HEAP_RELEASES)
        return;
    uint64_t address = call->hook->function->returns_value ? image_register(image, CPU_A0) : 0;
    uint64_t physical = address ? memory_locate(image, address, ACCESS_LOAD) : 0;
    uint64_t size = known->role == HEAP_TAKES ? (uint32_t)call->arguments[0] : 0;
    unsigned margin = call->hook == &known->hook ? margin_for(&image->objects, size) : 0;
    if (!physical || is_in_heap(image, false))
        return;
    // Another function of the heap may have handed out a block of any size, or just this object.
    EACH_OBJECT_NEAR(object, &image->objects, physical) {
        if (!size && object->physical == physical && object->state == OBJECT_LIVE)
            return;
    }
    uint64_t resized =
        known->role == HEAP_RESIZES ? call->arguments[call->hook->function->is_rust ? 3 : 1] : 0;
    forget_range(image, physical, size ? size + margin : resized ?: FRAME_SIZE);
    if (size && size < FRAME_SIZE &&
        memory_locate(image, address + size + margin - 1, ACCESS_LOAD) ==
            physical + size + margin - 1)
        add(image, (struct object){address, physical, .size = size, .margin = margin,
                                   .is_for_step = users_are_served(image), .made_by = call->site});
}

static bool enter(struct image *image, const struct hook *hook)
{
    const struct heap_function *known = (const struct heap_function *)hook;
    if (!image->objects.is_on)
        return true;
    objects_enter(image, hook->function);
    bool is_outermost = !is_in_heap(image, false);
    hooks_await_return(image, hook, stack_caller(image));
    uint64_t *size = &image_registers(image)->x[CPU_A0];
    if (known->role == HEAP_TAKES && is_outermost)
        *size += margin_for(&image->objects, (uint32_t)*size);
    return true;
}

static void add_function(struct image *image, const struct kernel_function *function,
                         enum heap_role role)
{
    struct objects *objects = &image->objects;
    if (!function || find_function(objects, function) ||
        objects->function_count == HEAP_FUNCTION_LIMIT)
        return;
    struct heap_function *known = &objects->functions[objects->function_count++];
    *known = (struct heap_function){{function, enter, NULL, objects_leave}, role};
    if (!allocator_has(&image->allocator, function))
        hooks_set(image, &known->hook);
}

// A copy of the function in another would run unseen.
static bool can_follow(const struct kernel_function *function)
{
    return function && *function->file && !function->is_also_inlined;
}

static void add_heap_of_rust(struct image *image)
{
    const struct kernel_file *file = &image->kernel_file;
    const struct kernel_function *take = kernel_file_find_in_rust(file, "__rust_alloc"),
                                 *release = kernel_file_find_in_rust(file, "__rust_dealloc"),
                                 *resize = kernel_file_find_in_rust(file, "__rust_realloc");
    if (!can_follow(take) || !can_follow(release) || (resize && !can_follow(resize)))
        return;
    add_function(image, take, HEAP_TAKES);
    add_function(image, release, HEAP_RELEASES);
    add_function(image, kernel_file_find_in_rust(file, "__rust_alloc_zeroed"), HEAP_TAKES);
    add_function(image, resize, HEAP_RESIZES);
}

void objects_watch(struct image *image)
{
    const struct kernel_file *file = &image->kernel_file;
    const struct kernel_function *take = kernel_file_find(
                                     file, "kmalloc malloc kmem_alloc heap_alloc bd_malloc"),
                                 *release = kernel_file_find(
                                     file,
                                     "kmfree kmalloc_free free kmem_free heap_free bd_free kfree");
    if (image->watching == WATCH_NOTHING)
        return;
    if (!can_follow(take) || !can_follow(release) || strcmp(take->file, release->file) != 0 ||
        take->takes_pointer || !take->parameters) {
        add_heap_of_rust(image);
        return;
    }
    add_function(image, take, HEAP_TAKES);
    add_function(image, release, HEAP_RELEASES);
    image->objects.has_margins = release->parameters == 1;
    VECTOR_EACH(function, &file->functions)
        if (strcmp(function->file, take->file) == 0)
            add_function(image, function,
                         strstr(function->name, "realloc") ? HEAP_RESIZES : HEAP_OTHER);
    if (image->objects.function_count == HEAP_FUNCTION_LIMIT) // some would run unseen
        image->objects.function_count = 0;
}

void objects_begin(struct image *image)
{
    image->objects.is_on = image->objects.function_count;
}

void objects_free(struct objects *objects)
{
    VECTOR_FREE(&objects->all);
    VECTOR_FREE(&objects->changes);
    *objects = (struct objects){0};
}

static uint64_t lines_within(uint64_t frame, uint64_t start, uint64_t end)
{
    start = MAXIMUM(start, frame);
    end = MINIMUM(end, frame + FRAME_SIZE);
    return start < end ? lines_of(start - frame, end - start) : 0;
}

static void report_access(struct image *image, const struct object *object, bool writes)
{
    const char *verb = writes ? "wrote" : "read";
    bool is_freed = object->state == OBJECT_FREED;
    if (!is_in_heap(image, true) &&
        incident_note(
            &image->machine.incident,
            is_freed ? INCIDENT_OBJECT_USED_AFTER_FREE : INCIDENT_OBJECT_OVERRUN, stack_site(image),
            is_freed ? "%s an object that is free" : "%s past the end of an object", verb))
        tell_history(image, object);
}

// A string may be read by whole words, so a load must begin past the end to be wrong.
uint64_t objects_check(struct image *image, uint64_t physical, size_t length, bool writes)
{
    uint64_t guarded = 0;
    EACH_OBJECT_NEAR(object, &image->objects, physical) {
        uint64_t start = object->physical + (object->state == OBJECT_LIVE ? object->size : 0);
        uint64_t lines = object->state == OBJECT_GONE
                             ? 0
                             : lines_within(frame_down(physical), start, end_of(object));
        if (!lines || !objects_is_current(image, object))
            continue;
        guarded |= lines;
        uint64_t last = physical + (writes || length > sizeof(uint64_t) ? length - 1 : 0);
        if (last >= start && physical < end_of(object))
            report_access(image, object, writes);
    }
    return ~guarded;
}
