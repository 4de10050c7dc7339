#include "machine/pages.h"

#include "machine/globals.h"

#include <string.h>
#include <sys/mman.h>

enum {
    PAGES_KEPT = 256,
    IDLE_LIMIT = 4,
};

struct saved_page {
    uint8_t *place;
    unsigned idle; // restores in a row that found it unchanged
    uint8_t bytes[FRAME_SIZE];
};

// Allocating in the signal handler is safe here: the fault comes from the kernel or from a copy for
// it, never from inside malloc.
static VECTOR(struct saved_page) saved;

static bool active, saves_free_frames;

// Only the pages that an area has to itself. The odd ends may hold other things, and are always
// copied.
static void whole_pages(const struct area *area, uintptr_t *start, uintptr_t *end)
{
    *start = MINIMUM(frame_up((uintptr_t)area->bytes), (uintptr_t)area->bytes + area->size);
    *end = MAXIMUM(*start, frame_down((uintptr_t)area->bytes + area->size));
}

static void protect_all(int protection)
{
    mprotect(ram.bytes, ram.size, protection);
    for (struct area *area = areas; area < areas + AREA_COUNT; area++) {
        uintptr_t start, end;
        whole_pages(area, &start, &end);
        if (start < end)
            mprotect((void *)start, end - start, protection);
    }
    saved.count = 0;
}

void pages_snapshot(bool free_frames_matter)
{
    active = true;
    saves_free_frames = free_frames_matter;
    protect_all(PROT_READ);
}

void pages_release(void)
{
    if (active)
        protect_all(PROT_READ | PROT_WRITE);
    active = false;
}

// So that one big trace does not slow all that follow it.
static void protect_idle_pages(void)
{
    for (size_t i = saved.count; i-- > PAGES_KEPT;) {
        struct saved_page *page = &saved.items[i];
        page->idle = memcmp(page->place, page->bytes, FRAME_SIZE) == 0 ? page->idle + 1 : 0;
        if (page->idle >= IDLE_LIMIT && mprotect(page->place, FRAME_SIZE, PROT_READ) == 0)
            *page = saved.items[--saved.count];
    }
}

void pages_restore(void)
{
    protect_idle_pages();
    VECTOR_EACH(page, &saved)
        memcpy(page->place, page->bytes, FRAME_SIZE);
    for (struct area *area = areas; area < areas + AREA_COUNT; area++) {
        uintptr_t start, end, base = (uintptr_t)area->bytes;
        whole_pages(area, &start, &end);
        if (area->size) {
            memcpy(area->bytes, area->at_snapshot, start - base);
            memcpy((void *)end, area->at_snapshot + (end - base), base + area->size - end);
        }
    }
}

bool pages_handle_fault(uintptr_t address)
{
    bool in_ram = address - (uintptr_t)ram.bytes < ram.size;
    if (!active || (!in_ram && !globals_area(address, 1)))
        return false;
    const struct frame *frame =
        in_ram ? ram_frame(address - (uintptr_t)ram.bytes + ram.base) : NULL;
    uint8_t *place = (uint8_t *)frame_down(address);
    if (!frame || frame->state != FRAME_FREE || saves_free_frames) {
        struct saved_page *page = VECTOR_PUSH(&saved);
        page->place = place;
        page->idle = 0;
        memcpy(page->bytes, place, FRAME_SIZE);
    }
    return mprotect(place, FRAME_SIZE, PROT_READ | PROT_WRITE) == 0;
}
