// An object is lost if no word that leads to it can be reached from outside the heap's objects.
// Only what was written since the snapshot can point to one.
#include "backends/image/image.h"

#include <stdio.h>

struct suspect {
    const struct object *object;
    bool is_reached;
};

struct search {
    struct image *image;
    VECTOR(struct suspect) suspects; // the current objects, ascending
    VECTOR(const struct object *) pending;
    uint64_t offset; // a pointer to one of them, less its physical address
};

static int by_place(const void *left, const void *right)
{
    const struct object *a = ((const struct suspect *)left)->object,
                        *b = ((const struct suspect *)right)->object;
    return a->physical + a->size <= b->physical ? -1 : a->physical >= b->physical + b->size;
}

static struct suspect *suspect_at(struct search *search, uint64_t physical)
{
    struct suspect key = {.object = &(struct object){.physical = physical, .size = 1}};
    return bsearch(&key, search->suspects.items, search->suspects.count, sizeof key, by_place);
}

// A pointer just past the end leads to an object too.
static void follow(struct search *search, uint64_t word)
{
    const struct ram *ram = &search->image->machine.ram;
    const uint64_t places[] = {word - search->offset, word - search->offset - 1, word};
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        struct suspect *suspect =
            places[i] - ram->base < ram->size ? suspect_at(search, places[i]) : NULL;
        if (suspect && !suspect->is_reached && suspect->object->state == OBJECT_LIVE) {
            suspect->is_reached = true;
            *VECTOR_PUSH(&search->pending) = suspect->object;
        }
    }
}

static void search_range(struct search *search, uint64_t start, uint64_t end, bool is_object)
{
    struct ram *ram = &search->image->machine.ram;
    unsigned width = search->image->board.xlen / 8;
    for (uint64_t place = start, word; place + width <= end; place += width)
        if (ram_load(ram, place, width, &word) &&
            (word - search->offset - ram->base <= ram->size || word - ram->base < ram->size) &&
            (is_object || !suspect_at(search, place)))
            follow(search, word);
}

// What is left on a stack leads nowhere, as no process of the trace is in a call.
static void search_all(struct search *search)
{
    struct ram *ram = &search->image->machine.ram;
    for (size_t i = 0; i < ram->changed_since_boot.count; i++) {
        const struct frame *frame = ram->changed_since_boot.items[i];
        uint64_t start = ram_address(ram, frame);
        EACH_LINE(line, frame->state == FRAME_FREE || frame->uses.readers
                            ? 0
                            : frame->touched & frame->content & ~frame->stack)
            search_range(search, start + line * LINE_SIZE, start + (line + 1) * LINE_SIZE, false);
    }
    while (search->pending.count) {
        const struct object *object = search->pending.items[--search->pending.count];
        search_range(search, object->physical, object->physical + object->size, true);
    }
}

static void report(struct image *image, const struct object *object)
{
    struct incident *incident = &image->machine.incident;
    if (incident_note(incident, INCIDENT_OBJECT_LOST, object->made_by, "leaks an object"))
        snprintf(incident->detail, sizeof incident->detail,
                 "its %u bytes at 0x%lx are not freed, and nothing points to them\n", object->size,
                 object->address);
}

void objects_look_for_loss(struct image *image)
{
    struct search search = {.image = image};
    bool has_own = false;
    VECTOR_EACH(object, &image->objects.all) {
        if (!objects_is_current(image, object))
            continue;
        *VECTOR_PUSH(&search.suspects) = (struct suspect){object, !object->is_for_step};
        if (!object->is_for_step && object->state == OBJECT_LIVE)
            *VECTOR_PUSH(&search.pending) = object;
        has_own |= object->is_for_step && object->state == OBJECT_LIVE;
        search.offset = object->address - object->physical;
    }
    if (has_own) {
        qsort(search.suspects.items, search.suspects.count, sizeof(struct suspect), by_place);
        search_all(&search);
    }
    VECTOR_EACH(suspect, &search.suspects)
        if (has_own && !suspect->is_reached && suspect->object->state == OBJECT_LIVE)
            report(image, suspect->object);
    VECTOR_FREE(&search.suspects);
    VECTOR_FREE(&search.pending);
}
