#include "backends/image/native.h"

#include "backends/image/image.h"
#include "backends/image/memory.h"
#include "backends/image/stack.h"
#include "machine/stores.h"

#include <string.h>

enum {
    SHORTEST = 17, // less is quicker for the CPU
    LONGEST = 256 << 20,
    INSTRUCTIONS_PER_BYTE = 64, // at most, even without optimisation
};

static bool can_reach(struct image *image, uint64_t address, uint64_t length, enum access access)
{
    for (uint64_t offset = 0; offset < length;
         offset += FRAME_SIZE - frame_offset(address + offset))
        if (!memory_locate(image, address + offset, access))
            return false;
    return true;
}

// A write earlier in the same call may have changed the tables, so this can still fail.
static struct frame *reach(struct image *image, uint64_t address, size_t length, enum access access,
                           site_t site)
{
    uint64_t physical = memory_reach(image, address, access);
    struct frame *frame = ram_frame(&image->machine.ram, physical);
    if (!frame)
        return NULL;
    if (image->objects.all.count) {
        image->native.site = site;
        objects_check(image, physical, length, access == ACCESS_STORE);
        image->native.site = 0;
    }
    if (!frame_allows(frame, access == ACCESS_STORE))
        memory_check_access(image, frame, access == ACCESS_STORE, site);
    image->board.table_stores += access == ACCESS_STORE && frame->tlb_table;
    if (access == ACCESS_STORE && memory_is_live_table(frame))
        hooks_note_side_effect(image);
    return frame;
}

static uint8_t *begin_part(struct image *image, struct frame *frame, size_t offset, size_t length,
                           site_t site)
{
    cpu_memory_changed(image->board.cpu, ram_address(&image->machine.ram, frame) + offset, length);
    return store_begin(&image->machine, frame, offset, length, site) + offset;
}

static void fill(struct image *image, uint64_t to, uint8_t byte, uint64_t length, site_t site)
{
    for (size_t part; length; to += part, length -= part) {
        part = MINIMUM(length, FRAME_SIZE - frame_offset(to));
        struct frame *frame = reach(image, to, part, ACCESS_STORE, site);
        if (frame && part == FRAME_SIZE)
            store_fill(&image->machine, frame, byte, site);
        else if (frame)
            memset(begin_part(image, frame, frame_offset(to), part, site), byte, part);
    }
}

static void copy(struct image *image, uint64_t to, uint64_t from, uint64_t length, site_t site)
{
    struct ram *ram = &image->machine.ram;
    for (size_t part; length; to += part, from += part, length -= part) {
        part = MINIMUM(length, FRAME_SIZE - MAXIMUM(frame_offset(to), frame_offset(from)));
        struct frame *source = reach(image, from, part, ACCESS_LOAD, site),
                     *target = reach(image, to, part, ACCESS_STORE, site);
        if (source && target && part == FRAME_SIZE) {
            store_copy(&image->machine, target, source, site);
        } else if (source && target) {
            const uint8_t *bytes = ram_read(ram, source, lines_of(frame_offset(from), part));
            memmove(begin_part(image, target, frame_offset(to), part, site),
                    bytes + frame_offset(from), part);
        }
    }
}

// The whole call is one point to switch at, and a race is told by all that it touches.
static bool pauses(struct image *image, bool fills, uint64_t to, uint64_t from, uint64_t length)
{
    if (!races_are_on(&image->races))
        return false;
    if (races_pause_at(image, TOUCH_STORE, memory_locate(image, to, ACCESS_STORE), length))
        return true;
    if (!fills)
        races_note_access(image, TOUCH_LOAD, memory_locate(image, from, ACCESS_LOAD), length);
    return false;
}

static bool enter(struct image *image, const struct hook *hook)
{
    uint64_t to = image_register(image, CPU_A0), from = image_register(image, CPU_A1),
             length = image_register(image, CPU_A2);
    bool fills = hook == image->native.hooks;
    bool overlaps = !fills && (to - from < length || from - to < length);
    if (length < SHORTEST || length > LONGEST || overlaps || image->native.site ||
        !can_reach(image, to, length, ACCESS_STORE) ||
        (!fills && !can_reach(image, from, length, ACCESS_LOAD)))
        return true;
    if (pauses(image, fills, to, from, length) || image->native.is_genuine)
        return false;
    image->board.fresh_stores++;
    if (fills)
        fill(image, to, from, length, stack_caller(image));
    else
        copy(image, to, from, length, stack_caller(image));
    hooks_return(image, to);
    return true;
}

static void run_genuinely(struct image *image, const struct hook *hook)
{
    (void)hook;
    bool races = races_suspend(image);
    image->native.site = stack_caller(image);
    hooks_run_alone(image, image_register(image, CPU_RA), image_register(image, CPU_SP),
                    (image_register(image, CPU_A2) + 1) * INSTRUCTIONS_PER_BYTE, true);
    image->native.site = 0;
    races_resume(image, races);
}

void native_watch(struct image *image)
{
    static const char *const names[] = {"memset", "memmove", "memcpy"};
    image->native = (struct native){0};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct hook *hook = &image->native.hooks[i];
        *hook = (struct hook){kernel_file_find(&image->kernel_file, names[i]), enter, run_genuinely,
                              NULL};
        if (hook->function)
            hooks_set(image, hook);
    }
}
