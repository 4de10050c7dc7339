#include "model/pages.h"

#include <string.h>

enum {
    SPARES_KEPT = 4096
};

static VECTOR(struct model_page *) spares;
static uint64_t last_stamp = MODEL_ZERO_STAMP;

static struct model_page *page_create(void)
{
    struct model_page *page =
        spares.count ? spares.items[--spares.count] : memory_resize(NULL, 1, sizeof *page);
    page->lines = 0;
    page->references = 1;
    return page;
}

static void page_drop(struct model_page *page)
{
    if (--page->references > 0)
        return;
    if (spares.count < SPARES_KEPT)
        *VECTOR_PUSH(&spares) = page;
    else
        free(page);
}

// The index of the first page at or above the address.
static size_t index_from(const struct memory *memory, uint64_t address)
{
    size_t low = 0;
    for (size_t high = memory->pages.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (memory->pages.items[middle].address >= address)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static bool is_listed(const struct memory *memory, size_t index, uint64_t address)
{
    return index < memory->pages.count && memory->pages.items[index].address == address;
}

const struct model_page *model_page(const struct memory *memory, uint64_t address)
{
    address -= address % FRAME_SIZE;
    size_t index = index_from(memory, address);
    return is_listed(memory, index, address) ? memory->pages.items[index].page : NULL;
}

static struct model_entry *open_gap(struct memory *memory, size_t index, size_t count)
{
    VECTOR_RESERVE(&memory->pages, memory->pages.count + count);
    struct model_entry *gap = memory->pages.items + index;
    if (index < memory->pages.count)
        memmove(gap + count, gap, (memory->pages.count - index) * sizeof *gap);
    memory->pages.count += count;
    return gap;
}

void pages_remove(struct memory *memory, uint64_t start, uint64_t end)
{
    size_t first = index_from(memory, start), after = first;
    struct model_entry *items = memory->pages.items;
    while (after < memory->pages.count && items[after].address < end)
        page_drop(items[after++].page);
    if (after > first && after < memory->pages.count)
        memmove(items + first, items + after, (memory->pages.count - after) * sizeof *items);
    memory->pages.count -= after - first;
}

void pages_share(struct memory *to, const struct memory *from, uint64_t end)
{
    size_t count = index_from(from, end);
    struct model_entry *gap = count ? open_gap(to, 0, count) : NULL;
    for (size_t i = 0; i < count; i++) {
        gap[i] = from->pages.items[i];
        gap[i].page->references++;
    }
}

static unsigned lowest_line(uint64_t lines)
{
    return __builtin_ctzll(lines) * MODEL_LINE;
}

static struct model_page *page_to_write(struct memory *memory, uint64_t address)
{
    size_t index = index_from(memory, address);
    if (!is_listed(memory, index, address))
        *open_gap(memory, index, 1) = (struct model_entry){address, page_create()};
    struct model_page **place = &memory->pages.items[index].page, *shared = *place;
    if (shared->references > 1) {
        *place = page_create();
        (*place)->lines = shared->lines;
        for (uint64_t left = shared->lines; left; left &= left - 1)
            memcpy((*place)->bytes + lowest_line(left), shared->bytes + lowest_line(left),
                   MODEL_LINE);
        shared->references--;
    }
    (*place)->stamp = ++last_stamp;
    return *place;
}

static void use_line(struct model_page *page, size_t line)
{
    if (!(page->lines >> line & 1))
        memset(page->bytes + line * MODEL_LINE, 0, MODEL_LINE);
}

void model_write(struct memory *memory, uint64_t address, const void *bytes, size_t length)
{
    const uint8_t *next = bytes;
    for (size_t part; length; address += part, next += part, length -= part) {
        size_t offset = address % FRAME_SIZE;
        part = MINIMUM(length, FRAME_SIZE - offset);
        struct model_page *page = page_to_write(memory, address - offset);
        size_t first = offset / MODEL_LINE, last = (offset + part - 1) / MODEL_LINE;
        use_line(page, first);
        use_line(page, last);
        page->lines |= UINT64_MAX << first & UINT64_MAX >> (63 - last);
        memcpy(page->bytes + offset, next, part);
    }
}

static void read_page(const struct model_page *page, size_t offset, uint8_t *bytes, size_t length)
{
    for (size_t part; length; offset += part, bytes += part, length -= part) {
        part = MINIMUM(length, MODEL_LINE - offset % MODEL_LINE);
        if (page->lines >> (offset / MODEL_LINE) & 1)
            memcpy(bytes, page->bytes + offset, part);
        else
            memset(bytes, 0, part);
    }
}

void model_read(const struct memory *memory, uint64_t address, void *bytes, size_t length)
{
    uint8_t *next = bytes;
    for (size_t part; length; address += part, next += part, length -= part) {
        const struct model_page *page = model_page(memory, address);
        part = MINIMUM(length, FRAME_SIZE - address % FRAME_SIZE);
        if (page)
            read_page(page, address % FRAME_SIZE, next, part);
        else
            memset(next, 0, part);
    }
}
