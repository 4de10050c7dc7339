#include "backends/host/pages.h"

#include "backends/host/state.h"
#include "backends/host/watcher.h"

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

// Bytes that a trial may change.
struct stretch {
    uint8_t *place;
    size_t size;
};

// The blocks that this case has taken from the allocator come first.
static VECTOR(struct stretch) stretches;
static size_t issued_count, saved_before_trial;
static VECTOR(uint8_t) before_trial;

// Only the pages that an area has to itself. The odd ends may hold other things, and are always
// copied.
static void whole_pages(const struct area *area, uintptr_t *start, uintptr_t *end)
{
    *start = MINIMUM(frame_up((uintptr_t)area->bytes), (uintptr_t)area->bytes + area->size);
    *end = MAXIMUM(*start, frame_down((uintptr_t)area->bytes + area->size));
}

static void protect_all(int protection)
{
    mprotect(host.machine.ram.bytes, host.machine.ram.size, protection);
    for (struct area *area = host.variables.areas; area < host.variables.areas + AREA_COUNT;
         area++) {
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
    stretches.count = 0;
}

// Protects pages again that are no longer written, so that one big trace does not slow all others.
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
    stretches.count = 0;
    if (!active)
        return;
    protect_idle_pages();
    VECTOR_EACH(page, &saved)
        memcpy(page->place, page->bytes, FRAME_SIZE);
    for (struct area *area = host.variables.areas; area < host.variables.areas + AREA_COUNT;
         area++) {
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
    bool in_ram = address - (uintptr_t)host.machine.ram.bytes < host.machine.ram.size;
    if (!active || (!in_ram && !variables_area(&host.variables, address, 1)))
        return false;
    const struct frame *frame =
        in_ram ? ram_frame(&host.machine.ram,
                           address - (uintptr_t)host.machine.ram.bytes + host.machine.ram.base)
               : NULL;
    uint8_t *place = (uint8_t *)frame_down(address);
    if (!frame || frame->state != FRAME_FREE || saves_free_frames) {
        struct saved_page *page = VECTOR_PUSH(&saved);
        page->place = place;
        page->idle = 0;
        memcpy(page->bytes, place, FRAME_SIZE);
    }
    return mprotect(place, FRAME_SIZE, PROT_READ | PROT_WRITE) == 0;
}

void pages_note_issue(uint64_t physical, uint64_t frames)
{
    const struct ram *ram = &host.machine.ram;
    uint64_t offset = physical - ram->base, size = frames * FRAME_SIZE;
    if (host.profile->has.checked_requests && offset < ram->size && size <= ram->size - offset)
        *VECTOR_PUSH(&stretches) = (struct stretch){ram->bytes + offset, size};
}

// A page that is still protected needs no copy: it is saved as it is if the trial writes to it.
static void list_writable_memory(void)
{
    const struct ram *ram = &host.machine.ram;
    VECTOR_EACH(page, &saved)
        *VECTOR_PUSH(&stretches) = (struct stretch){page->place, FRAME_SIZE};
    for (struct area *area = host.variables.areas; area < host.variables.areas + AREA_COUNT;
         area++) {
        uintptr_t start, end, base = (uintptr_t)area->bytes;
        whole_pages(area, &start, &end);
        start = active ? start : end;
        *VECTOR_PUSH(&stretches) = (struct stretch){area->bytes, start - base};
        *VECTOR_PUSH(&stretches) = (struct stretch){(uint8_t *)end, base + area->size - end};
    }
    for (size_t i = 0; !active && i < ram->seen.count; i++)
        if (ram->seen.items[i]->state >= FRAME_KERNEL)
            *VECTOR_PUSH(&stretches) =
                (struct stretch){ram_raw(ram, ram->seen.items[i]), FRAME_SIZE};
}

void pages_try(void)
{
    issued_count = stretches.count;
    saved_before_trial = saved.count;
    list_writable_memory();
    before_trial.count = 0;
    VECTOR_EACH(stretch, &stretches) {
        VECTOR_RESERVE(&before_trial, before_trial.count + stretch->size);
        if (host.describes_frames)
            watcher_allow(stretch->place, stretch->size);
        variables_copy(before_trial.items + before_trial.count, stretch->place, stretch->size);
        before_trial.count += stretch->size;
    }
}

void pages_undo(void)
{
    for (size_t i = saved_before_trial; i < saved.count; i++)
        memcpy(saved.items[i].place, saved.items[i].bytes, FRAME_SIZE);
    for (size_t i = 0, done = 0; done < before_trial.count; done += stretches.items[i++].size) {
        const struct stretch *stretch = &stretches.items[i];
        if (host.describes_frames)
            watcher_allow(stretch->place, stretch->size);
        variables_copy(stretch->place, before_trial.items + done, stretch->size);
    }
    stretches.count = issued_count;
}
