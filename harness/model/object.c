#include "model/object.h"

#include <string.h>

enum {
    SPARES_KEPT = 4096
};

static struct model_page *page_create(struct page_store *store)
{
    struct model_page *page = store->spares.count ? store->spares.items[--store->spares.count]
                                                  : memory_resize(NULL, 1, sizeof *page);
    page->lines = page->unsure = 0;
    page->references = 1;
    return page;
}

static void page_drop(struct page_store *store, struct model_page *page)
{
    if (--page->references > 0)
        return;
    if (store->spares.count < SPARES_KEPT)
        *VECTOR_PUSH(&store->spares) = page;
    else
        free(page);
}

void page_store_free(struct page_store *store)
{
    VECTOR_EACH(page, &store->spares)
        free(*page);
    VECTOR_FREE(&store->spares);
}

void object_free(struct object *object)
{
    object_erase(object, 0, UINT64_MAX);
    VECTOR_FREE(&object->pages);
}

size_t object_index_from(const struct object *object, uint64_t offset)
{
    size_t low = 0;
    for (size_t high = object->pages.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (object->pages.items[middle].offset >= offset)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static bool is_listed(const struct object *object, size_t index, uint64_t offset)
{
    return index < object->pages.count && object->pages.items[index].offset == offset;
}

const struct model_page *object_page(const struct object *object, uint64_t offset)
{
    size_t index = object_index_from(object, frame_down(offset));
    return is_listed(object, index, frame_down(offset)) ? object->pages.items[index].page : NULL;
}

static struct object_entry *open_gap(struct object *object, size_t index, size_t count)
{
    VECTOR_RESERVE(&object->pages, object->pages.count + count);
    struct object_entry *gap = object->pages.items + index;
    if (index < object->pages.count)
        memmove(gap + count, gap, (object->pages.count - index) * sizeof *gap);
    object->pages.count += count;
    return gap;
}

void object_erase(struct object *object, uint64_t start, uint64_t end)
{
    size_t first = object_index_from(object, start), after = first;
    struct object_entry *items = object->pages.items;
    while (after < object->pages.count && items[after].offset < end)
        page_drop(object->store, items[after++].page);
    if (after > first && after < object->pages.count)
        memmove(items + first, items + after, (object->pages.count - after) * sizeof *items);
    object->pages.count -= after - first;
}

void object_copy(struct object *to, uint64_t offset, const struct object *from, uint64_t start,
                 uint64_t end)
{
    size_t first = object_index_from(from, start), count = object_index_from(from, end) - first;
    struct object_entry *gap = count ? open_gap(to, object_index_from(to, offset), count) : NULL;
    for (size_t i = 0; i < count; i++) {
        gap[i] = from->pages.items[first + i];
        gap[i].offset += offset - start;
        gap[i].page->references++;
    }
}

static unsigned lowest_line(uint64_t lines)
{
    return __builtin_ctzll(lines) * MODEL_LINE;
}

static struct model_page *page_to_write(struct object *object, uint64_t offset)
{
    size_t index = object_index_from(object, offset);
    if (!is_listed(object, index, offset))
        *open_gap(object, index, 1) = (struct object_entry){offset, page_create(object->store)};
    struct model_page **place = &object->pages.items[index].page, *shared = *place;
    if (shared->references > 1) {
        *place = page_create(object->store);
        (*place)->lines = shared->lines;
        (*place)->unsure = shared->unsure;
        for (uint64_t left = shared->lines; left; left &= left - 1)
            memcpy((*place)->bytes + lowest_line(left), shared->bytes + lowest_line(left),
                   MODEL_LINE);
        shared->references--;
    }
    (*place)->stamp = MODEL_ZERO_STAMP + ++object->store->stamps_used;
    return *place;
}

static void use_line(struct model_page *page, size_t line)
{
    if (!(page->lines >> line & 1))
        memset(page->bytes + line * MODEL_LINE, 0, MODEL_LINE);
}

// The lines that a range of one page touches, which is not empty.
static uint64_t lines_touched(uint64_t offset, size_t length)
{
    return UINT64_MAX << frame_offset(offset) / MODEL_LINE &
           UINT64_MAX >> (63 - (frame_offset(offset) + length - 1) / MODEL_LINE);
}

static size_t part_in_page(uint64_t offset, uint64_t length)
{
    return MINIMUM(length, FRAME_SIZE - frame_offset(offset));
}

void object_blur_lines(struct object *object, uint64_t page, uint64_t lines)
{
    const struct model_page *old = object_page(object, page);
    if (lines & ~(old ? old->unsure : 0))
        page_to_write(object, page)->unsure |= lines;
}

static void write_in_page(struct object *object, uint64_t offset, const void *bytes, size_t length)
{
    struct model_page *page = page_to_write(object, frame_down(offset));
    offset = frame_offset(offset);
    size_t first = offset / MODEL_LINE, last = (offset + length - 1) / MODEL_LINE;
    uint64_t ragged = (uint64_t)(offset % MODEL_LINE != 0) << first |
                      (uint64_t)((offset + length) % MODEL_LINE != 0) << last;
    use_line(page, first);
    use_line(page, last);
    page->lines |= lines_touched(offset, length);
    page->unsure &= ~lines_touched(offset, length) | ragged;
    memcpy(page->bytes + offset, bytes, length);
}

void object_write(struct object *object, uint64_t offset, const void *bytes, size_t length)
{
    for (size_t done = 0, part; done < length; done += part) {
        part = part_in_page(offset + done, length - done);
        if (bytes)
            write_in_page(object, offset + done, (const uint8_t *)bytes + done, part);
        else
            object_blur_lines(object, frame_down(offset + done),
                              lines_touched(offset + done, part));
    }
}

bool object_is_sure(const struct object *object, uint64_t offset, uint64_t length)
{
    for (size_t i = object_index_from(object, frame_down(offset));
         length && i < object->pages.count; i++) {
        const struct object_entry *entry = &object->pages.items[i];
        uint64_t start = MAXIMUM(offset, entry->offset);
        if (start - offset >= length)
            break;
        if (entry->page->unsure &
            lines_touched(start, part_in_page(start, length - (start - offset))))
            return false;
    }
    return true;
}

static void read_in_page(const struct object *object, uint64_t offset, void *bytes, size_t length)
{
    const struct model_page *page = object_page(object, offset);
    uint8_t *next = bytes;
    if (!page) {
        memset(bytes, 0, length);
        return;
    }
    offset = frame_offset(offset);
    for (size_t part; length; offset += part, next += part, length -= part) {
        part = MINIMUM(length, MODEL_LINE - offset % MODEL_LINE);
        if (page->lines >> (offset / MODEL_LINE) & 1)
            memcpy(next, page->bytes + offset, part);
        else
            memset(next, 0, part);
    }
}

void object_read(const struct object *object, uint64_t offset, void *bytes, size_t length)
{
    for (size_t done = 0, part; done < length; done += part) {
        part = part_in_page(offset + done, length - done);
        read_in_page(object, offset + done, (uint8_t *)bytes + done, part);
    }
}
